"""What all benchmarks share: a row of the table, and two ways to time a call."""

from __future__ import annotations

import multiprocessing
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple


class Row(NamedTuple):
    """One line of the table on the performance page."""

    task: str
    target: str
    measured: str
    baseline: str = ""


def timed(call: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The shortest wall time of `repeats` calls, and the result."""
    times = []
    for _ in range(repeats):
        began = perf_counter()
        result = call()
        times.append(perf_counter() - began)
    return min(times), result


def isolated(call: Callable[[], Any], warm_up: Callable[[], Any]) -> tuple[float, float, Any]:
    """The wall time, the peak resident gigabytes and the result of a call in a new process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, call, warm_up).result()


def seconds(value: float) -> str:
    """A time to two or three digits."""
    return f"{value:.0f} s" if value >= 10 else f"{value:.2g} s"


def _measure(call: Callable[[], Any], warm_up: Callable[[], Any]) -> tuple[float, float, Any]:
    warm_up()
    time, result = timed(call)
    # getrusage would report the peak of the parent, which a new process inherits.
    (peak,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return time, int(peak) * 1024 / 1e9, result
