"""Data beyond the workers' memory, and a lost worker: ``python -m tests.benchmarks.cluster``."""

import argparse
import logging
import tempfile
import threading
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from tqdm import tqdm

import intervalml as iml

from .speed import make_rows

PART = 250_000
FORMULA = "Interval(lower, upper) ~ " + " + ".join(f"x{at}" for at in range(1, 10))


def answers(data):
    start = time.perf_counter()
    res = iml.survreg(FORMULA, data)
    return np.r_[res.params, res.bse, res.llf], time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=float, default=3e7)
    parser.add_argument("--memory", default="800MB", help="of each of the two workers")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{at:05}.parquet") for at in range(int(arguments.rows // PART))]
        for at, file in enumerate(tqdm(files, "Writing", disable=None)):
            pd.DataFrame(make_rows(PART + at, 10, "formula", "weibull")).head(PART).to_parquet(file)
        print(f"{len(files) * PART:,} rows, which take {len(files) * PART * 88 / 1e9:.1f} GB.")
        how = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
        how.update(n_workers=2, threads_per_worker=1, memory_limit=arguments.memory)
        with LocalCluster(**how) as cluster, Client(cluster) as client:
            found, seconds = answers(dd.read_parquet(files))
            print(f"Two workers of {arguments.memory}: {seconds:.0f} s.")
            victim = list(client.nthreads())[:1]
            threading.Timer(0.8 * seconds, client.restart_workers, [victim]).start()
            again, seconds = answers(dd.read_parquet(files))
            assert victim[0] not in client.nthreads(), "the fit ended before the worker was lost"
            np.testing.assert_allclose(again, found, 1e-14)
            print(f"With a worker lost midway: {seconds:.0f} s, and the same numbers to 14 digits.")
        whole, seconds = answers(pd.concat(map(pd.read_parquet, files), ignore_index=True))
        np.testing.assert_allclose(found, whole, 1e-6)
        print(f"In memory: {seconds:.0f} s, within {np.abs(found / whole - 1).max():.0e}.")


if __name__ == "__main__":
    main()
