"""Writes the files in this folder with other people's libraries: pip install pyarrow polars duckdb openpyxl pyspark."""

from datetime import datetime, timedelta
from decimal import Decimal
from glob import glob
from shutil import copy
from tempfile import TemporaryDirectory

import duckdb
import openpyxl
import polars
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import SparkSession

rows = range(12)
times = [datetime(2026, 3, 2, 6) + timedelta(minutes=i) for i in rows]
table = pa.table(
    {
        "at": pa.array(times, pa.timestamp("ns", "UTC")),
        "local": pa.array(times, pa.timestamp("us")),
        "day": [time.date() for time in times],
        "clock": [time.time() for time in times],
        "pump": pa.array(["ab"[i % 2] for i in rows]).dictionary_encode(),
        "serial": [2**60 + i % 2 for i in rows],
        "flow": [None if i == 3 else i * 1.1 for i in rows],
        "cost": pa.array([Decimal(i - 6) / 10 for i in rows], pa.decimal128(20, 3)),
        "running": [i % 3 == 0 for i in rows],
        "motor": [{"amps": i / 4, "axes": [i, -i - 1]} for i in rows],
    }
)
codecs = dict(zip(table.column_names, ["snappy", "gzip", "none", "none", "snappy", "brotli", "lz4", "zstd"]))
pq.write_table(table, "pyarrow.parquet", compression=codecs, row_group_size=5, store_schema=False)
pq.write_table(table, "int96.parquet", flavor="spark", use_deprecated_int96_timestamps=True, store_schema=False)
polars.from_arrow(table).write_parquet("polars.parquet")
duckdb.from_arrow(table).write_parquet("duckdb.parquet")

with TemporaryDirectory() as folder:
    flows = SparkSession.builder.master("local[1]").getOrCreate().range(12).selectExpr("id * 1.1D as flow")
    flows.coalesce(1).write.mode("overwrite").option("compression", "lz4").parquet(folder)
    copy(glob(f"{folder}/*.parquet")[0], "spark.parquet")

book = openpyxl.Workbook()
book.active.title = "Notes"
book.active.append(["Exported from the historian"])
for name, scale in [("North", 1), ("South", 10)]:
    sheet = book.create_sheet(name)
    for row in [[f"Station {name}"], [], ["day", "clock", "at", "flow, m³/h", "head"]]:
        sheet.append(row)
    for i, time in enumerate(times):
        sheet.append([time.date(), time.time(), time, scale * (i + 0.125), "n/a" if i == 3 else 40 - i * i])
book.save("openpyxl.xlsx")
