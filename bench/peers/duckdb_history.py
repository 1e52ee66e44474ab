"""The rows of the history's benchmark as Parquet, and their covariances over a span."""
import json
import sys

import duckdb

SENSORS = range(12)


def write(file, devices, ticks, start_ms):
    """The same values as valueOf in speed/history.js, in order of time so that a span skips whole row groups."""
    def noise(j):
        return f"((i * {7919 + 104 * j} + {j}) % 16777213)"

    def value(j):
        return f"({10_000 * j} + {noise(12)} * {noise(12)} % 1000003 % 3000 + {noise(j)} * {noise(j)} % 1000003 % 2000) / 1000"

    columns = ", ".join(f"{value(j)} AS s{j}" for j in SENSORS)
    duckdb.sql(
        f"COPY (SELECT {start_ms} + 1000 * (i // {devices}) AS time, 'pump-' || i % {devices} AS device, {columns}"
        f" FROM range({devices} * {ticks}) AS rows(i)) TO '{file}' (FORMAT parquet)"
    )


def covariances(file, from_ms, to_ms):
    pairs = ", ".join(f"covar_samp(s{i}, s{j})" for i in SENSORS for j in SENSORS[i:])
    rows, *upper = duckdb.sql(f"SELECT count(*), {pairs} FROM '{file}' WHERE time >= {from_ms} AND time < {to_ms}").fetchall()[0]
    print(json.dumps({"rows": rows, "upper": upper}))


duckdb.sql("SET enable_progress_bar = false")
{"write": write, "covariances": covariances}[sys.argv[1]](*sys.argv[2:])
