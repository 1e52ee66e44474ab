"""Usage: load.py BROKERS TOPIC matrix|fleet PARTITIONS ROWS_PER_SECOND COLUMNS SEED

Produces rank-deficient rows, stamped with the wall clock, until stdin closes. For a fleet, each cell is a JSON record.
A line on stdin is JSON: {"partitions"}, {"stall": partition, "forMs"} or {"wrongClock": partition, "aheadMs", "forMs"}.
At the end it prints how many rows (or samples) Kafka acknowledged, and the last one's time.
"""
import json
import queue
import sys
import threading
import time
from collections import defaultdict

import numpy as np
from confluent_kafka import KafkaError, KafkaException, Producer

from wire import PACKED_ROWS

TICK_S = 0.25
BAD_RECORD_SHARE = 0.02
PUMPS = 12
FIRST_PARTITIONS = 4
HALF_HOUR_MS = 1_800_000
# Right, ten years ahead, right again, reset to 1970, and an hour back.
CLOCK_STEPS_MS = [0, 315_360_000_000, 0, -int(time.time()) * 1000, -2 * HALF_HOUR_MS]
FAULT = 50


def make_rows(random, count, columns):
    """Rank columns - 3. An R that is not unique shows up any Q and R that come from different attempts."""
    rows = random.standard_normal((count, columns)) * np.logspace(2, -4, columns)
    rows[:, 1] = 1
    rows[:, 2] = 518.67
    rows[:, 4] = 0
    rows[:, -1] = rows[:, 0]
    if random.random() < BAD_RECORD_SHARE:
        rows[random.integers(count), 3] = np.nan
    return rows


def pack(rows, times):
    record = {"width": rows.shape[1], "values": rows.astype("<f8").tobytes(), "times": times.astype("<f8").tobytes()}
    return PACKED_ROWS.encode(record)


def matrix_records(random, times, partitions, columns, wrong_clocks):
    """(partition, value, rows) for one tick. A wrong clock sends few enough rows to be a minority, and to fill no block."""
    for partition in range(partitions):
        yield partition, pack(make_rows(random, len(times), columns), times), len(times)
    for partition, ahead_ms in wrong_clocks:
        yield partition, pack(make_rows(random, 2, columns), times[-2:] + ahead_ms), 2


class Fleet:
    """Every other pump is spread over the first partitions. Some have troubles, which come round again and again."""

    def __init__(self):
        self.tick, self.buffer = -1, []

    def records(self, random, times, partitions, columns, wrong_clocks):
        self.tick += 1
        seconds = self.tick * TICK_S
        ahead = {0: HALF_HOUR_MS, 1: -HALF_HOUR_MS, 6: CLOCK_STEPS_MS[int(seconds / 7.25) % len(CLOCK_STEPS_MS)]}
        pumps = [(f"pump-{i}", i, i % 2, ahead.get(i, 0)) for i in range(PUMPS)]
        visitors = [(f"visitor-{partition}-{ahead_ms}", partition, 0, ahead_ms) for partition, ahead_ms in wrong_clocks]
        for host, home, spread, ahead_ms in pumps + visitors + [(f"pod-{self.tick}", self.tick, 0, 0)]:
            for place, time_ms in enumerate(times):
                values = random.standard_normal(columns)
                values[-1] = values[0]
                values[1] += FAULT * (host in ("pump-6", "pump-10") and seconds % 20 >= 18)
                cells = {f"s{j}": value for j, value in enumerate(values)}
                if host == "pump-8" and place == 0 and self.tick % 4 == 0:
                    cells[f"job-{self.tick}"] = random.random()
                for j, (sensor, value) in enumerate(cells.items()):
                    sample = {"host": host, "sensor": sensor, "t": int(time_ms + ahead_ms), "value": value}
                    record = (home + j) % FIRST_PARTITIONS if spread else home % partitions, json.dumps(sample), 1
                    if host == "pump-4" and 5.5 <= seconds % 20 < 11.5:
                        self.buffer.append(record)
                    else:
                        yield record
        # Its buffer follows once its live rows have closed the windows at both ends of the gap.
        if seconds % 20 == 16:
            yield from self.buffer
            self.buffer = []


def read_orders(orders):
    for line in sys.stdin:
        orders.put(json.loads(line))
    orders.put(None)


def main(brokers, topic, kind, partitions, rate, columns, seed):
    random = np.random.default_rng(seed)
    producer = Producer({
        "bootstrap.servers": brokers,
        "enable.idempotence": True,
        "topic.metadata.refresh.interval.ms": 1000,
        "reconnect.backoff.max.ms": 500,
        "log_level": 2,
    })
    orders = queue.Queue()
    threading.Thread(target=read_orders, args=[orders], daemon=True).start()
    fleet = Fleet()
    errors, troubles, held = [], [], defaultdict(list)
    sent, last_ms, ending = 0, int(time.time() * 1000), False
    while not ending:
        time.sleep(max(0.05, last_ms / 1000 + TICK_S - time.time()))
        now_ms = int(time.time() * 1000)
        while not orders.empty():
            order = orders.get()
            ending = order is None
            partitions = (order or {}).get("partitions", partitions)
            if order and "forMs" in order:
                troubles.append({**order, "untilMs": now_ms + order["forMs"]})
        troubles = [trouble for trouble in troubles if trouble["untilMs"] > now_ms and not ending]
        wrong_clocks = [(trouble["wrongClock"], trouble["aheadMs"]) for trouble in troubles if "wrongClock" in trouble]
        make, senders = (fleet.records, PUMPS) if kind == "fleet" else (matrix_records, partitions)
        times = np.floor(np.linspace(last_ms, now_ms, round(rate * TICK_S / senders) + 1))[1:]
        last_ms = now_ms
        for partition, value, count in make(random, times, partitions, columns, wrong_clocks):
            held[partition].append((value, count))
        for partition in held.keys() - {trouble.get("stall") for trouble in troubles}:
            try:
                while held[partition]:
                    value, count = held[partition][0]
                    producer.produce(topic, value, partition=partition, on_delivery=lambda e, _: e and errors.append(e))
                    held[partition].pop(0)
                    sent += count
            except KafkaException as refusal:
                # The client has yet to hear of a partition that was just added.
                if refusal.args[0].code() != KafkaError._UNKNOWN_PARTITION:
                    raise
        producer.poll(0)
    if producer.flush(60) or errors:
        sys.exit(f"Kafka did not acknowledge every row: {errors[:3]}")
    print(json.dumps({"rows": sent, "lastMs": last_ms}))


if __name__ == "__main__":
    main(*sys.argv[1:4], *map(int, sys.argv[4:]))
