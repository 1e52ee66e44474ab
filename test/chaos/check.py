"""Usage: check.py BROKERS INPUT_TOPIC RUN_PREFIX WINDOW_MS

Judges a finished run by its input and what it published, and prints the findings as JSON. Exits with 1 if any is a fault.
It walks each partition's input and Q side by side, so its memory grows with the windows and not with the rows.
"""
import json
import sys
from collections import Counter, defaultdict

import numpy as np

from wire import OUTPUTS, PACKED_ROWS, doubles, matrix, partitions, read

TOLERANCE = 1e-13


class Faults(dict):
    """For each kind of fault, how many there are and where the first is."""

    def add(self, kind, where, count=1):
        self.setdefault(kind, {"count": 0, "first": where})["count"] += int(count)


class Ledger:
    """One input partition. Every row must be claimed once, by Q, by a late part's Q or by a dead letter."""

    def __init__(self, messages, partition, faults):
        self.messages, self.partition, self.faults = messages, partition, faults
        self.unclaimed = {}
        self.sizes = {}
        self.offset = -1
        self.digests, self.repeated = set(), 0

    def claim(self, offset, index, count):
        """The rows and their times, or None if the claim is a fault."""
        while self.offset < offset and self.read_one():
            pass
        where = f"{self.partition}/{offset}/{index}"
        if index < 0 or index + count > self.sizes.get(offset, 0):
            return self.faults.add("invented row", where, count)
        if offset not in self.unclaimed:
            return self.faults.add("doubled row", where, count)
        rows, times, free = self.unclaimed[offset]
        span = slice(index, index + count)
        if not free[span].all():
            self.faults.add("doubled row", where, (~free[span]).sum())
        free[span] = False
        if not free.any():
            del self.unclaimed[offset]
        return rows[span], times[span]

    def read_one(self):
        message = next(self.messages, None)
        if message is None:
            return False
        record = PACKED_ROWS.decode(message.value())
        rows = doubles(record["values"]).reshape(-1, record["width"])
        self.offset = message.offset()
        self.sizes[self.offset] = len(rows)
        digest = hash(message.value())
        self.repeated += len(rows) * (digest in self.digests)
        self.digests.add(digest)
        self.unclaimed[self.offset] = rows, doubles(record["times"]), np.ones(len(rows), bool)
        return True

    def close(self):
        """Returns the number of input rows."""
        while self.read_one():
            pass
        for offset, (_, _, free) in self.unclaimed.items():
            self.faults.add("lost row", f"{self.partition}/{offset}/{free.argmax()}", free.sum())
        return sum(self.sizes.values())


class Window:
    """QᵀQ, and EᵀE for E = A − QR, summed as the rows come."""

    def __init__(self):
        self.rows = Counter()
        self.qtq = self.ete = 0


class Audit:
    def __init__(self, brokers, topic, prefix, window_ms):
        self.brokers, self.topic, self.prefix, self.window_ms = brokers, topic, prefix, window_ms
        self.faults = Faults()
        self.results = {}
        self.windows = defaultdict(Window)
        self.dead_letters = Counter()
        self.aborted = self.repeated = self.late_rows = 0
        self.late_errors = []

    def published(self, name, partition):
        place = self.brokers, f"{self.prefix}.{name}", partition
        self.aborted += sum(1 for _ in read(*place, "read_uncommitted"))
        for message in read(*place):
            self.aborted -= 1
            yield OUTPUTS[name].decode(message.value())

    def run(self):
        for result in self.published("results", 0):
            self.take_result(result)
        self.late_parts = [part for record in self.published("late", 0) for part in record["parts"]]
        self.late_pieces = defaultdict(list)
        for piece in (piece for record in self.published("late-q", 0) for piece in record["pieces"]):
            self.late_pieces[str(piece["first"])].append(piece)
        rows = sum(self.walk(partition) for partition in partitions(self.brokers, self.topic))
        for first in self.late_pieces:
            self.faults.add("Q with no result", first)
        errors = [self.judge(start) for start in sorted(self.results.keys() | self.windows.keys())]
        orthogonality, residual = np.max([(0, 0), *filter(None, errors), *self.late_errors], axis=0)
        rejected = sum(result["rejected"] for result in [*self.results.values(), *self.late_parts])
        if rejected != sum(self.dead_letters.values()):
            self.faults.add("wrong count", f"the results count {rejected} rejected rows")
        return {
            "rows": rows,
            "repeatedInputRows": self.repeated,
            "lateRows": self.late_rows,
            "windows": len(self.results),
            "deadLetters": self.dead_letters,
            "abortedRecords": self.aborted,
            "orthogonality": orthogonality,
            "residual": residual,
            "faults": self.faults,
        }

    def take_result(self, result):
        start = result["window"]
        if start in self.results:
            self.faults.add("doubled result", f"window {start}")
        self.results[start] = result

    def walk(self, partition):
        ledger = Ledger(read(self.brokers, self.topic, partition), partition, self.faults)
        letters = sorted(self.published("dead-letters", partition), key=lambda letter: -letter["offset"])
        for record in self.published("q", partition):
            while letters and letters[-1]["offset"] <= record["sources"][-1]["offset"]:
                self.take_dead_letter(letters.pop(), ledger)
            self.take_q(record, ledger)
        for letter in letters:
            self.take_dead_letter(letter, ledger)
        for part in self.late_parts:
            if part["first"]["partition"] == partition and part["summary"]:
                self.take_late_part(part, self.late_pieces.pop(str(part["first"]), []), ledger)
        rows = ledger.close()
        self.repeated += ledger.repeated
        return rows

    def take_dead_letter(self, letter, ledger):
        self.dead_letters[letter["reason"]] += 1
        claimed = ledger.claim(letter["offset"], letter["index"], 1)
        if claimed and np.isfinite(claimed[0]).all():
            self.faults.add("good row rejected", f"{ledger.partition}/{letter['offset']}/{letter['index']} ({letter['reason']})")

    def take_q(self, record, ledger):
        start = record["window"]
        claims = [ledger.claim(source["offset"], source["index"], source["count"]) for source in record["sources"]]
        if None in claims:
            return
        a, times = (np.concatenate(parts) for parts in zip(*claims))
        if ((times < start) | (times >= start + self.window_ms)).any():
            self.faults.add("row in the wrong window", f"window {start}")
        q, window = matrix(record["matrix"]), self.windows[start]
        window.rows[ledger.partition] += len(q)
        window.qtq += q.T @ q
        if analysis := self.results.get(start, {}).get("analysis"):
            e = a - q @ matrix(analysis["r"])
            window.ete += e.T @ e

    def take_late_part(self, part, pieces, ledger):
        """Its Q and R are those of [1, A − mean], or of A alone."""
        start, summary, where = part["window"], part["summary"], f"late part {part['first']}"
        origins = [origin for piece in pieces for origin in doubles(piece["origins"]).reshape(-1, 4)]
        claims = [ledger.claim(int(offset), int(index), 1) for _, offset, index, _ in origins]
        if None in claims or len(claims) != summary["rows"]:
            return self.faults.add("wrong count", where)
        a, times = (np.concatenate(parts) for parts in zip(*claims))
        if ((times < start) | (times >= start + self.window_ms)).any():
            self.faults.add("row in the wrong window", where)
        q, r = np.vstack([matrix(piece["matrix"]) for piece in pieces]), matrix(summary["matrix"])
        if r.shape[1] > a.shape[1]:
            a = np.column_stack([np.ones(len(a)), a - doubles(summary["mean"])])
        errors = np.linalg.norm(q.T @ q - np.eye(q.shape[1]), 2), np.linalg.norm(a - q @ r, 2) / np.linalg.norm(r, 2)
        if not max(errors) < TOLERANCE:
            self.faults.add("inaccurate factors", f"{where}: {max(errors):.1e}")
        self.late_errors.append(errors)
        self.late_rows += len(a)

    def judge(self, start):
        """The window's two errors, or None if a fault leaves nothing to measure."""
        where, result, window = f"window {start}", self.results.get(start), self.windows[start]
        if result is None:
            return self.faults.add("missing result", where)
        shares = {share["partition"]: share["rows"] for share in result["partitions"]}
        if shares != dict(window.rows) or result["rows"] != sum(shares.values()):
            self.faults.add("wrong count", where)
        if result["analysis"] is None:
            return self.faults.add("failed window", f"{where}: {result['error']}")
        if not window.rows:
            return None
        r = matrix(result["analysis"]["r"])
        if not all(np.isfinite(part).all() for part in (r, window.qtq, window.ete)):
            return self.faults.add("not finite", where)
        if np.tril(r, -1).any() or (np.diag(r) < 0).any():
            self.faults.add("misshapen R", where)
        orthogonality = np.linalg.norm(window.qtq - np.eye(len(window.qtq)), 2)
        residual = np.sqrt(np.linalg.norm(window.ete, 2)) / np.linalg.norm(r, 2)
        for kind, error in ("lost orthogonality", orthogonality), ("bad residual", residual):
            if not error < TOLERANCE:
                self.faults.add(kind, f"{where}: {error:.1e}")
        return orthogonality, residual


if __name__ == "__main__":
    findings = Audit(*sys.argv[1:4], int(sys.argv[4])).run()
    print(json.dumps(findings))
    sys.exit(1 if findings["faults"] else 0)
