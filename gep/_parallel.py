"""The arguments `workers`, `executor` and `progress`, which mean the same in every long call."""

from __future__ import annotations

import os
from concurrent.futures import Executor

from tqdm import tqdm

from . import _checks


def checked_workers(workers: int | None, executor: Executor | None = None) -> int:
    """The number of threads to use when there is no executor."""
    if executor is not None:
        if not callable(getattr(executor, "submit", None)) or hasattr(executor, "get_executor"):
            raise TypeError(
                "executor must be a concurrent.futures executor (for Dask, "
                f"client.get_executor()), got {executor!r}"
            )
        if workers is not None:
            raise ValueError(f"workers = {workers} has no effect with an executor; give only one")
    if workers is not None:
        return _checks.integer("workers", workers, 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def progress_bar(doing: str, total: float, progress: bool | None, done: float = 0) -> tqdm:
    """A bar, on or off as asked. By default it appears in a terminal, after a second."""
    if progress is not None:
        _checks.instance("progress", progress, bool)
    return tqdm(
        total=total,
        initial=done,
        delay=0 if progress else 1,
        disable=None if progress is None else not progress,
        smoothing=0.05,
        miniters=0,
        bar_format=doing + " {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left{postfix}",
    )
