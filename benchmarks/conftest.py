"""Timing side by side, and the cells of the tables in docs/."""

import ctypes
import os
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

FLOOR_STEPS = 2**19
IMAGES = Path(__file__).parent.parent / "docs" / "images"


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


class Ratio(NamedTuple):
    best: float  # of the two shortest times
    median: float  # of the rounds' own ratios
    seconds: float  # the shortest time of the work

    def __str__(self):
        best, median = (f"{x:,.0f}" if x >= 100 else f"{x:#.3g}" for x in self[:2])
        return f"{best} ({median})"


@pytest.fixture(scope="session")
def floor(tmp_path_factory):
    library = tmp_path_factory.mktemp("floor") / "floor.so"
    flags = ["-std=c++17", "-O3", "-march=native", "-shared", "-fPIC", "-o", library]
    subprocess.run(
        [os.environ.get("CXX", "c++"), *flags, Path(__file__).with_name("floor.cpp")], check=True
    )
    heun = ctypes.CDLL(str(library)).heun
    heun.argtypes, heun.restype = [ctypes.c_long, ctypes.c_double], ctypes.c_double
    return lambda: heun(FLOOR_STEPS, 0.01)


@pytest.fixture
def beside(benchmark):
    """Times `work` and `other` in turns. The ratio of their times is multiplied by `scale`."""

    def measure(work, other, rounds=20, scale=1):
        others = []
        benchmark.pedantic(work, setup=lambda: others.append(seconds(other)), rounds=rounds)
        ours = np.array(benchmark.stats.stats.data)
        return Ratio(scale * ours.min() / min(others), scale * np.median(ours / others), ours.min())

    return measure


@pytest.fixture
def in_floors(beside, floor):
    return lambda work, steps, rounds=20: beside(work, floor, rounds, FLOOR_STEPS / steps)


@pytest.fixture
def cell(benchmark):
    def record(table, row, **columns):
        texts = {name.replace("_", " "): str(value) for name, value in columns.items()}
        benchmark.extra_info.setdefault("cells", []).append([table, str(row), texts])

    return record
