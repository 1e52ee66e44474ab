"""Usage: check_fleet.py BROKERS INPUT_TOPIC RUN_PREFIX WINDOW_MS REPLAY_PREFIX

Judges a fleet's finished run as check.py does one matrix's. Each row must be in one part of its window, on time or late.
Its scores and incidents must be those of the replay, which nothing disturbed.
"""
import json
import sys
from collections import Counter, defaultdict

import numpy as np

from check import TOLERANCE, Faults
from wire import Format, doubles, matrix, partitions, read

OUTPUTS = "results", "q", "late", "late-q"


def main(brokers, topic, prefix, window_ms, replay_prefix):
    def values(name, isolation="read_committed"):
        return (m.value() for p in partitions(brokers, name) for m in read(brokers, name, p, isolation))

    def published(name, schema, run=prefix):
        return list(map(Format(schema).decode, values(f"{run}.{name}")))

    faults, sent, samples = Faults(), defaultdict(lambda: defaultdict(dict)), Counter()
    for sample in map(json.loads, values(topic)):
        where = sample["host"], sample["t"] // window_ms * window_ms
        sent[where][sample["t"]][sample["sensor"]] = sample["value"]
        samples[where] += 1
    results, q, late, late_q = map(published, OUTPUTS, ("DeviceResult", "DeviceQRows", "LateParts", "LateQ"))
    late_parts = [part for record in late for part in record["parts"]]
    parts, pieces = defaultdict(list), defaultdict(list)
    for part in results + late_parts:
        parts[part["key"], part["window"]].append(part)
    for piece in q + [piece for record in late_q for piece in record["pieces"]]:
        pieces[name_of(piece)].append(piece)
    for name in pieces.keys() - set(map(name_of, results + late_parts)):
        faults.add("Q with no result", str(name))
    letters = Counter(letter["reason"] for letter in published("dead-letters", "DeadLetter"))
    if letters:
        faults.add("good sample rejected", str(dict(letters)), sum(letters.values()))

    windows = sorted({*sent, *parts})
    errors = [error for where in windows for error in judge(where, sent[where], samples[where], parts[where], pieces, faults)]
    orthogonality, residual = np.max([(0, 0), *errors], axis=0)
    scores, incidents = (
        [by_device(published(name, schema, run)) for run in (prefix, replay_prefix)]
        for name, schema in (("scores", "DeviceScores"), ("incidents", "Incident"))
    )
    for name, (own, unbroken) in ("scores", scores), ("incidents", incidents):
        for key in sorted({*own, *unbroken}):
            if own.get(key) != unbroken.get(key):
                faults.add(f"device whose {name} differ from an unbroken run's", key)
    written = sum(1 for name in OUTPUTS for _ in values(f"{prefix}.{name}", "read_uncommitted"))
    return {
        "rows": samples.total(),
        "windows": len(windows),
        "deadLetters": letters,
        "abortedRecords": written - sum(map(len, (results, q, late, late_q))),
        "orthogonality": orthogonality,
        "residual": residual,
        "faults": faults,
        "fleet": {
            "devices": len({key for key, _ in sent}),
            "lateRows": sum(part["summary"]["rows"] for part in late_parts if part["summary"]),
            "scores": sum(map(len, scores[0].values())),
            "incidents": len({record["id"] for record in published("incidents", "Incident")}),
        },
    }


def name_of(part):
    return part["key"], part["window"], str(part.get("first"))


def by_device(records):
    """As text, a NaN equals itself."""
    found = defaultdict(list)
    for record in records:
        entries = [named(score, record["sensors"]) for score in record["scores"]] if "scores" in record else [record]
        found[record["key"]].extend(map(repr, entries))
    return found


def named(score, sensors):
    """Scores share records as they happen to be batched, and a wide device's record lists only the sensors that it blames."""
    top = [(sensors[place], score["observed"][place], score["expected"][place]) for place in score["top"]]
    return {**score, "top": top, "observed": None, "expected": None}


def judge(where, rows, count, parts, pieces, faults):
    """One device's window: the two errors of each of its parts."""
    where = f"window {where[1]} of {where[0]}"
    counted = sum(sum(part["samples"].values()) for part in parts)
    times = sorted(time for part in parts for piece in pieces[name_of(part)] for time in doubles(piece["times"]))
    if counted != count:
        faults.add("lost sample" if counted < count else "doubled sample", where, abs(count - counted))
    elif sum("analysis" in part for part in parts) > 1:
        faults.add("two results", where)
    elif times != sorted(rows):
        faults.add("wrong rows of Q", where)
    else:
        lasting = {sensor for row in rows.values() for sensor in row if not sensor.startswith("job-")}
        for part in (part for part in parts if pieces[name_of(part)]):
            if not lasting <= set(part["columns"]):
                faults.add("lost column", where)
            errors = errors_of(part, pieces[name_of(part)], rows)
            if not max(errors) < TOLERANCE:
                faults.add("inaccurate factors", f"{where}: {max(errors):.1e}")
            yield errors


def errors_of(part, pieces, rows):
    times = [time for piece in pieces for time in doubles(piece["times"])]
    a = np.array([[rows[time].get(column, np.nan) for column in part["columns"]] for time in times])
    q = np.vstack([matrix(piece["matrix"]) for piece in pieces])
    r = matrix(part["summary"]["matrix"] if "summary" in part else part["analysis"]["r"])
    if "summary" in part:
        a = np.column_stack([np.ones(len(a)), a - doubles(part["summary"]["mean"])])
    if not all(np.isfinite(one).all() for one in (a, q, r)):
        return 1, 1
    return np.linalg.norm(q.T @ q - np.eye(q.shape[1]), 2), np.linalg.norm(a - q @ r, 2) / np.linalg.norm(r, 2)


if __name__ == "__main__":
    findings = main(*sys.argv[1:4], int(sys.argv[4]), sys.argv[5])
    print(json.dumps(findings))
    sys.exit(1 if findings["faults"] else 0)
