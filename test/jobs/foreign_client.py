"""A user's own program: foreign_client.py produce|judge BROKERS TOPIC SCHEMA_FILE RECORDS, or rows BROKERS TOPIC

It knows kafka-tsqr only through read_run.py, the example in docs/formats.md, which must be on the path.
"""
import io
import json
import sys

import fastavro
import numpy as np
from confluent_kafka import Producer

PARTITIONS = 3
START_MS = 1_700_000_000_000
STEP_MS = 10
WINDOW_MS = 10_000


def readings(schema, count):
    """By (partition, offset): the key and the record. Every 97th record has its nullable fields null."""
    random = np.random.default_rng(7)
    for i in range(count):
        record = {"device": f"pump-{i % 5}", "at": START_MS + STEP_MS * i}
        for field in schema["fields"][2:]:
            kind, value = field["type"], 100 * random.standard_normal()
            if isinstance(kind, list):
                record[field["name"]] = None if i % 97 == 96 else value
            else:
                record[field["name"]] = {"int": int, "long": int, "float": np.float32, "double": float}[kind](value)
        yield (i % PARTITIONS, i // PARTITIONS), (record["device"].encode(), record)


def produce(brokers, topic, schema, sent):
    producer = Producer({"bootstrap.servers": brokers, "enable.idempotence": True, "compression.type": "lz4"})
    parsed = fastavro.parse_schema(schema)
    for (partition, _), (key, record) in sent.items():
        body = io.BytesIO()
        fastavro.schemaless_writer(body, parsed, record)
        producer.produce(topic, body.getvalue(), key, partition)
    return {"unsent": producer.flush(60)}


def judge(brokers, topic, schema, sent):
    from read_run import matrix, windows

    findings = []
    for result, q, rows in windows(brokers, f"tsqr.{topic}.1"):
        start, columns, r = result["window"], result["columns"], matrix(result["analysis"]["r"])
        due = [
            (*place, 0, key)
            for place, (key, record) in sorted(sent.items())
            if start <= record["at"] < start + WINDOW_MS and None not in record.values()
        ]
        a = np.array([[sent[row[:2]][1][name] for name in columns] for row in rows], float)
        sigma = np.linalg.svd(a, compute_uv=False)
        findings.append({
            "start": result["start"].isoformat(),
            "columns": columns,
            "rows": len(rows),
            "rejected": result["rejected"],
            "identitiesMatch": rows == due,
            "orthogonality": np.linalg.norm(q.T @ q - np.eye(q.shape[1]), 2),
            "residual": np.linalg.norm(a - q @ r, 2) / np.linalg.norm(r, 2),
            "sigmaError": np.abs(sigma - result["analysis"]["singularValues"]).max() / sigma[0],
        })
    return findings


def rebuilt(brokers, topic):
    """Each window's R, and each row's offset followed by its row of QR."""
    from read_run import matrix, windows

    for result, q, rows in windows(brokers, f"tsqr.{topic}.1"):
        r = matrix(result["analysis"]["r"])
        rows = [[origin[1], *values] for origin, values in zip(rows, (q @ r).tolist())]
        yield {"window": result["window"], "key": result.get("key", ""), "r": r.tolist(), "rows": rows}


if __name__ == "__main__" and sys.argv[1] == "rows":
    print(json.dumps(list(rebuilt(*sys.argv[2:]))))
elif __name__ == "__main__":
    command, brokers, topic, schema_file, count = sys.argv[1:]
    schema = json.load(open(schema_file))
    sent = dict(readings(schema, int(count)))
    print(json.dumps({"produce": produce, "judge": judge}[command](brokers, topic, schema, sent)))
