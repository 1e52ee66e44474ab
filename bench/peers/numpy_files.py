"""Usage: numpy_files.py WORK INPUT [OUTPUT]. Reads with polars, factors with NumPy, and prints the result as JSON."""

import json
import sys

import numpy as np


def table(path):
    import polars as pl

    return {"jsonl": pl.read_ndjson, "csv": pl.read_csv, "parquet": pl.read_parquet}[path.rsplit(".", 1)[1]](path)


def show(a, r, **more):
    print(json.dumps({"rows": len(a), "r": r.tolist(), **more}))


def r_only(path):
    a = table(path).to_numpy()
    show(a, np.linalg.qr(a, mode="r"))


def q_csv(path, output):
    import polars as pl

    a = table(path).to_numpy()
    q, r = np.linalg.qr(a)
    pl.from_numpy(q).write_csv(output)
    show(a, r)


def wide(path, output):
    """R and V are saved as binary, which is less work than the JSON that kafka-tsqr prints."""
    r = np.linalg.qr(np.load(path), mode="r")
    _, sigma, vt = np.linalg.svd(r)
    np.savez(output, r=r, vt=vt)
    print(json.dumps({"singularValues": sigma.tolist()}))


def windows(path, output):
    """It takes every window to have 60 rows, and saves the factors as binary. Both are less work than ours."""
    a = table(path).drop("time").to_numpy()
    a = a.reshape(-1, 60, a.shape[1])
    a = (a - a.mean(axis=1, keepdims=True)) / a.std(axis=1, ddof=1, keepdims=True)
    r = np.linalg.qr(a, mode="r")
    _, sigma, vt = np.linalg.svd(r)
    np.savez(output, r=r, vt=vt)
    print(json.dumps(sigma.tolist()))


def to_parquet(path, output, codec):
    import polars as pl

    pl.from_numpy(np.load(path)).write_parquet(output, compression=codec)


def tiny(path):
    a = np.loadtxt(path, delimiter=",", skiprows=1)
    show(a, np.linalg.qr(a, mode="r"))


{work.__name__: work for work in (r_only, q_csv, wide, windows, to_parquet, tiny)}[sys.argv[1]](*sys.argv[2:])
