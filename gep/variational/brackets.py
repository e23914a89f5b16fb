"""D and σ = 2χD between two bounds, to a width that the caller chooses.

Each density is one task, a pure function of its numbers unless the clock cuts it short. So the
bits are the same on any executor, and an executor may repeat a task that it lost.
"""

from __future__ import annotations

import math
import threading
import warnings
from concurrent.futures import FIRST_COMPLETED, Executor, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import unwrap
from .._parallel import checked_workers, progress_bar
from ..model import GEP
from . import limits
from .adaptive import Outcome, Task, close
from .bond import EPSILON, end_value

_REMEDIES = {
    "max_seconds": "raise max_seconds, or tol",
    "max_memory": "raise max_memory, or tol",
    "rounding": "rounding allows no less, so raise tol, which is absolute",
    "zero rate": "with a zero rate the lower bounds are exact ones of low order, so raise tol",
}


@dataclass(frozen=True, eq=False, repr=False)
class Bracket:
    """`lower` <= D <= `upper` at the densities `rho`, or the same for σ, as `quantity` says.

    `converged` tells where upper - lower <= `tol`; the bounds hold also where it is false.
    `words` is the number of words used. It, `converged` and the bounds have the shape of `rho`.
    """

    lower: Any
    upper: Any
    converged: Any
    words: Any
    rho: Any
    tol: float
    model: GEP
    quantity: str

    @property
    def value(self) -> Any:
        """The middle, which is off by at most half the width."""
        return (self.lower + self.upper) / 2

    @property
    def width(self) -> Any:
        """upper - lower."""
        return self.upper - self.lower

    def __repr__(self) -> str:
        columns = (np.ravel(a) for a in (self.rho, self.lower, self.upper, self.converged))
        lines = [
            f"{self.quantity}({rho:.12g}) in {_interval(lower, upper)}"
            + " (not converged)" * (not ok)
            for rho, lower, upper, ok in zip(*columns, strict=True)
        ]
        return "\n".join(lines if len(lines) <= 21 else [*lines[:5], "...", *lines[-5:]])


def diffusivity(
    model: GEP,
    rho: ArrayLike,
    *,
    tol: float | None = None,
    max_seconds: float = 30.0,
    max_memory: float = 2e9,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Bracket:
    """Bracket D(ρ), for one density or an array, adding words until upper - lower <= `tol`.

    `tol` is absolute. By default it is 1e-8 if the largest rate is between 1 and 10, and scales
    with the power of ten of that rate. Each density may take about `max_seconds`, and `max_memory`
    bytes; where that is not enough, the wider bracket comes back with a warning. Compilation at
    the first call does not count.

    The work runs on `workers` threads, by default one for each core, or on an `executor`. The bits
    are the same, unless `max_seconds` cuts a search short. `progress` turns the bar on or off; by
    default it shows in a terminal.
    """
    return _bracket("D", model, rho, tol, max_seconds, max_memory, workers, executor, progress)


def conductivity(
    model: GEP,
    rho: ArrayLike,
    *,
    tol: float | None = None,
    max_seconds: float = 30.0,
    max_memory: float = 2e9,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Bracket:
    """Bracket σ(ρ) = 2χD to the width `tol`. The options are those of `diffusivity`."""
    return _bracket("σ", model, rho, tol, max_seconds, max_memory, workers, executor, progress)


def _bracket(
    quantity: str,
    model: GEP,
    rho: ArrayLike,
    tol: float | None,
    max_seconds: float,
    max_memory: float,
    workers: int | None,
    executor: Executor | None,
    progress: bool | None,
) -> Bracket:
    limits.checked_order(limits.reversible(model), 2)
    rates, density = model.rate_table, _checks.reals("rho", rho, 0, model.k)
    tol = _default_tol(rates.max()) if tol is None else _checks.positive("tol", tol)
    budget = (
        _checks.positive("max_seconds", max_seconds),
        _checks.positive("max_memory", max_memory),
    )
    count = checked_workers(workers, executor)
    weights = model.weights(density.ravel())
    factor, error = _factor(quantity, model, density.ravel())
    ends = [end_value(rates, w) for w in weights]
    inside = [i for i, end in enumerate(ends) if end is None]
    # Threads go to the densities first; an executor's worker gets one.
    each = 1 if executor is not None else max(count // max(len(inside), 1), 1)
    with np.errstate(over="ignore"):
        tasks = [Task(rates, weights[i], 0.98 * tol / factor[i], *budget, each) for i in inside]
    found = iter(_run(tasks, count, executor, progress))
    outcomes = [next(found) if end is None else Outcome(end, end, 0, "") for end in ends]
    lower = np.array([o.lower for o in outcomes]) * factor * (1 - error)
    upper = np.array([o.upper for o in outcomes]) * factor * (1 + error)
    columns = lower, upper, upper - lower <= tol, np.array([o.words for o in outcomes], int)
    lower, upper, converged, words = (unwrap(a.reshape(density.shape)) for a in columns)
    bracket = Bracket(lower, upper, converged, words, unwrap(density), tol, model, quantity)
    _warn_if_wide(bracket, outcomes)
    return bracket


def _default_tol(rate: float) -> float:
    return float(f"1e{int(f'{rate:e}'.split('e')[1]) - 8}")


def _factor(quantity: str, model: GEP, rho: Any) -> tuple[Any, Any]:
    """The quantity over D, and the relative rounding of that factor, which came from logarithms."""
    if quantity == "D":
        return np.ones(len(rho)), 0.0
    chi = model.compressibility(rho)
    return 2 * chi, 4 * EPSILON * (model.k + np.abs(np.log(np.maximum(chi, 1e-300))))


def _run(
    tasks: list[Task], workers: int, executor: Executor | None, progress: bool | None
) -> list[Outcome]:
    """Wait for the tasks in this thread, which stays free to hear Ctrl-C and to draw the bar."""
    given_up, widths = threading.Event(), [math.inf] * len(tasks)

    def watched(i: int) -> Outcome:
        def watch(width: float) -> bool:
            widths[i] = width
            return given_up.is_set()

        return close(tasks[i], watch)

    with ExitStack() as stack:
        bar = stack.enter_context(progress_bar("bracketing", len(tasks) or 1, progress))
        pool = executor or ThreadPoolExecutor(workers)
        if executor is None:
            stack.callback(pool.shutdown, wait=False)
        stack.callback(given_up.set)
        shares_memory, futures = isinstance(pool, ThreadPoolExecutor), []
        for i, task in enumerate(tasks):
            futures.append(pool.submit(watched, i) if shares_memory else pool.submit(close, task))
            stack.callback(futures[-1].cancel)
        pending = set(futures)
        while pending:
            done, pending = wait(pending, timeout=0.2, return_when=FIRST_COMPLETED)
            for future in done:
                future.result()  # raise a failure now, not after the others
            shares = [1 if f.done() else _share(widths[i], tasks[i]) for i, f in enumerate(futures)]
            if len(tasks) == 1 and widths[0] < math.inf:
                bar.set_postfix_str(f"width {widths[0]:.0e}", refresh=False)
            bar.update(sum(shares) - bar.n)
    return [future.result() for future in futures]


def _share(width: float, task: Task) -> float:
    """The part of a task that is done: the work grows as about width^(-2/3)."""
    return min(task.tol / width, 0.99) ** (2 / 3) if width > 0 and task.tol < math.inf else 0.0


def _warn_if_wide(bracket: Bracket, outcomes: list[Outcome]) -> None:
    wide = int(np.sum(np.logical_not(bracket.converged)))
    if wide:
        worst = int(np.argmax(bracket.width))
        others = f", the widest of {wide} densities that miss it" * (wide > 1)
        warnings.warn(
            f"tol = {bracket.tol:g} is out of reach: the bracket on {bracket.quantity} is valid, "
            f"but {np.ravel(bracket.width)[worst]:.2g} wide at "
            f"rho = {np.ravel(bracket.rho)[worst]:g}{others}; {_REMEDIES[outcomes[worst].reason]}",
            RuntimeWarning,
            stacklevel=4,
        )


def _interval(lower: float, upper: float) -> str:
    """Both ends to two digits of the width, rounded outwards so that they are still bounds."""
    if lower == upper:
        return f"[{lower:.15g}, {upper:.15g}]"
    unit = Decimal(1).scaleb(math.floor(math.log10(upper - lower)) - 1)
    ends = Decimal(lower).quantize(unit, ROUND_FLOOR), Decimal(upper).quantize(unit, ROUND_CEILING)
    return "[{:g}, {:g}]".format(*(end or 0 for end in ends))
