"""The wire formats, by way of librdkafka and fastavro. Nothing here comes from kafka-tsqr but its .avsc files."""
import io
import json
from pathlib import Path

import fastavro
import numpy as np
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient
from fastavro.schema import fingerprint, to_parsing_canonical_form

TIMEOUT_S = 60


class Format:
    def __init__(self, name):
        schema = json.loads((Path(__file__).parents[2] / "schemas" / f"{name}.avsc").read_text())
        self.name = name
        self.schema = fastavro.parse_schema(schema)
        self.header = bytes.fromhex("c301" + fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO"))

    def encode(self, record):
        body = io.BytesIO()
        fastavro.schemaless_writer(body, self.schema, record)
        return self.header + body.getvalue()

    def decode(self, value):
        if not value.startswith(self.header):
            raise ValueError(f"Not a {self.name} record: {value[:10].hex()}")
        return fastavro.schemaless_reader(io.BytesIO(value[len(self.header):]), self.schema)


PACKED_ROWS = Format("PackedRows")
OUTPUTS = {
    "results": Format("Result"),
    "q": Format("QRows"),
    "late": Format("LateParts"),
    "late-q": Format("LateQ"),
    "dead-letters": Format("DeadLetter"),
}


def doubles(data):
    return np.frombuffer(data, "<f8")


def matrix(record):
    return doubles(record["data"]).reshape(record["rows"], record["columns"])


def partitions(brokers, topic):
    admin = AdminClient({"bootstrap.servers": brokers})
    found = admin.list_topics(topic, TIMEOUT_S).topics[topic]
    if found.error:
        raise KafkaException(found.error)
    return sorted(found.partitions)


def read(brokers, topic, partition, isolation="read_committed"):
    """One partition's messages, from its start to its present end."""
    consumer = Consumer({
        "bootstrap.servers": brokers,
        "group.id": "checker",
        "isolation.level": isolation,
        "enable.auto.commit": False,
        "enable.partition.eof": True,
        "check.crcs": True,
        "fetch.wait.max.ms": 10,
        "fetch.queue.backoff.ms": 10,
    })
    try:
        consumer.assign([TopicPartition(topic, partition, OFFSET_BEGINNING)])
        while (message := consumer.poll(TIMEOUT_S)) is not None:
            if not message.error():
                yield message
            elif message.error().code() == KafkaError._PARTITION_EOF:
                return
            else:
                raise KafkaException(message.error())
        raise TimeoutError(f"Partition {partition} of {topic} gave nothing for {TIMEOUT_S} s.")
    finally:
        consumer.close()
