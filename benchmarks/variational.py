"""The bounds and brackets, on all cores and after compilation. The density is 1."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import sympy as sp

import gep

from . import plain
from .measure import Row, isolated, seconds, timed

NAMED = {"particle-uniform": gep.GEP.particle_uniform(), "site-uniform": gep.GEP.site_uniform()}
MODEL = NAMED["particle-uniform"]


def rows(long: bool) -> Iterator[Row]:
    """The rows of the table; `long` adds those that take up to five minutes each."""
    _warm_up()
    for order, name, baseline in [
        (4, "enumeration", plain.by_enumeration),
        (6, "enumeration", plain.by_enumeration),
        (7, "enumeration", plain.by_enumeration),
        (12, "NumPy", plain.by_words),
    ]:
        fast, ours = timed(partial(gep.upper_bound, MODEL, 1, order=order), 5)
        slow, theirs = timed(partial(baseline, MODEL, 1, order), 5 if name == "NumPy" else 1)
        np.testing.assert_allclose(ours, theirs, rtol=1e-11)
        target, measured = (
            "3 times" * (name == "NumPy"),
            f"{seconds(fast)}, {slow / fast:,.1f} times",
        )
        yield Row(f"Order {order}", target, measured, f"{name}: {seconds(slow)}")
    for order, target in [(14, "20 s, 1 GB"), (16, "300 s")][: 1 + long]:
        time, memory, _ = isolated(partial(gep.upper_bound, MODEL, 1, order=order), _warm_up)
        yield Row(f"Order {order}", target, f"{seconds(time)}, {memory:.2f} GB")

    rho = np.linspace(0, 2, 201)
    fast, _ = timed(lambda: gep.upper_bound(MODEL, rho, order=6), 3)
    slow, _ = timed(lambda: [plain.by_words(MODEL, density, 6) for density in rho[1:-1]])
    yield Row("201 densities, order 6", "0.5 s", seconds(fast), f"NumPy: {seconds(slow)}")
    for name, model in NAMED.items():
        time, _ = timed(partial(gep.exact_bound, model, sp.Symbol("lambda"), order=5))
        yield Row(f"Closed form of $D_5$, {name}", "20 s", seconds(time))
    yield from _brackets(long)


def _brackets(long: bool) -> Iterator[Row]:
    for name, model in NAMED.items():
        fast, bracket = timed(partial(gep.diffusivity, model, 1, tol=1e-8), 3)
        slow, width = timed(partial(_whole_windows, model, 12))
        baseline = f"order 12: {width:.1e} in {seconds(slow)}"
        yield Row(f"Width 1e-8, {name}", "1 s", _if_met(bracket, seconds(fast)), baseline)

        time, memory, bracket = isolated(partial(gep.diffusivity, model, 1, tol=1e-10), _warm_up)
        measured = _if_met(bracket, f"{seconds(time)}, {memory:.2f} GB")
        yield Row(f"Width 1e-10, {name}", "30 s, 2 GB", measured)

        time, bracket = timed(partial(gep.diffusivity, model, np.linspace(0, 2, 101), tol=1e-8))
        yield Row(f"101 densities at 1e-8, {name}", "30 s", _if_met(bracket, seconds(time)))
        if long:
            time, memory, width = isolated(partial(_narrowest, model), _warm_up)
            measured = f"{width:.1e} in {seconds(time)}, {memory:.1f} GB"
            yield Row(f"Narrowest in 300 s, {name}", "1e-12", measured)


def _whole_windows(model: gep.GEP, order: int) -> float:
    return gep.upper_bound(model, 1, order=order) - gep.lower_bound(model, 1, order=order)


def _narrowest(model: gep.GEP) -> float:
    with warnings.catch_warnings(action="ignore"):  # this tolerance is out of reach
        return gep.diffusivity(model, 1, tol=1e-14, max_seconds=300, max_memory=1.2e10).width


def _if_met(bracket: gep.Bracket, text: str) -> str:
    return text if np.all(bracket.converged) else f"missed after {text}"


def _warm_up() -> None:
    gep.diffusivity(MODEL, 1, tol=1e-6)
    gep.upper_bound(MODEL, 1, order=4)
