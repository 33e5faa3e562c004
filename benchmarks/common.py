"""Timing and memory, for the scripts beside this one."""

import multiprocessing
import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd


def table(name):
    """A data set from the folder in SKCOPULA_DATA; the manual lists the sources."""
    path = Path(os.environ.get("SKCOPULA_DATA", ".")) / f"{name}.csv"
    if not path.exists():
        raise SystemExit(f"{path} is missing; set SKCOPULA_DATA to the folder that holds it.")
    return pd.read_csv(path)


def timed(function, *args, **kwargs):
    start = time.perf_counter()
    result = function(*args, **kwargs)
    return time.perf_counter() - start, result


def median_time(function, repeats):
    return sorted(timed(function)[0] for _ in range(repeats))[repeats // 2]


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_new_process(function, *args):
    """So that the peak memory is the call's own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()
