"""The simulator and the master equation.

The measure of speed is 1 / (variance × seconds) on one core, for C_i^{rs} - C_i^{sr} at L = 1024,
where r = s + 1 lie next to half filling. The variance is taken between independent runs, and
averaged over the middle quarter of the bonds. Neither side pays for a burn-in, so this is the
rate at which a long run gains accuracy.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import gep

from .measure import Row, seconds, timed
from .scalar_loop import pair_frequencies

LENGTH, RUNS = 1024, 16
MIDDLE = slice(3 * LENGTH // 8, 5 * LENGTH // 8)
REAL_RATES = gep.GEP({(1, 0): 2**0.5, (1, 1): 0.3, (2, 0): np.pi, (2, 1): 1})


def rows(long: bool) -> Iterator[Row]:
    """The rows of the table; none of them is long."""
    for name, model, target, sweeps in [
        ("particle-uniform", gep.GEP.particle_uniform(), 80, 20_000),
        ("site-uniform", gep.GEP.site_uniform(), 80, 20_000),
        ("irrational rates", REAL_RATES, 20, 10_000),
        ("k = 3", gep.GEP.particle_uniform(3), 1, 4000),
        ("k = 10", gep.GEP.particle_uniform(10), 1, 600),
        ("k = 20", gep.GEP.particle_uniform(20), 1, 400),
        ("k = 64", gep.GEP.particle_uniform(64), 1, 400),
    ]:
        fast, slow = _library_cost(model, sweeps), _scalar_cost(model)
        measured = f"{slow / fast:.3g} times the loop"
        yield Row(
            f"Accuracy, {name}",
            f"{target} times" if target > 1 else "no slower",
            measured,
            f"loop: {slow:.2g} s × variance",
        )

    model = gep.GEP.particle_uniform()
    times = [[_timed_run(model, LENGTH, 20_000, n)[0] for n in (1, 2)] for _ in range(5)]
    one, two = np.min(times, axis=0)
    yield Row("Two cores", "1.8 times", f"{one / two:.2f} times", f"one core: {seconds(one)}")

    for length in (100, 1000, 10_000):
        sweeps = 2 * 10**7 // length
        fast = _timed_run(model, length, sweeps, 1, repeats=2)[0] / (RUNS * 256 * sweeps * length)
        slow = timed(partial(pair_frequencies, model, length, 5 * sweeps, 0), 2)[0] / 1e8
        yield Row(
            f"Site and sweep, L = {length:,}",
            "",
            f"{1e9 * fast:.2g} ns",
            f"loop: {1e9 * slow:.2g} ns",
        )

    time, _ = timed(lambda: gep.solve(gep.OpenChain(model, 13, 2, 0)))
    yield Row("`solve`, L = 13", "60 s", seconds(time))


def _timed_run(
    model: gep.GEP, length: int, sweeps: int, workers: int, repeats: int = 1
) -> tuple[float, gep.SteadyState]:
    """Time a run of about so many sweeps in each replica."""
    chain = gep.OpenChain(model, length, model.k, 0)
    run = partial(gep.simulate, chain, seed=1, burn_in=0, streams=RUNS, workers=workers)
    with warnings.catch_warnings(action="ignore"):  # about the missing burn-in
        sweep = run(time=1e-9).time  # compiles too
        return timed(lambda: run(time=sweeps * sweep, progress=False), repeats)


def _library_cost(model: gep.GEP, sweeps: int) -> float:
    time, state = _timed_run(model, LENGTH, sweeps, 1, repeats=3)
    c, s = state.correlations[MIDDLE], model.k // 2
    return float(time * np.mean((c[:, s + 1, s] - c[:, s, s + 1]).error ** 2))


def _scalar_cost(model: gep.GEP) -> float:
    pair_frequencies(model, LENGTH, 1, 0)
    runs = [timed(partial(pair_frequencies, model, LENGTH, 30_000, seed)) for seed in range(RUNS)]
    x, s = np.array([pairs[MIDDLE] for _, pairs in runs]), model.k // 2
    c = x - x.sum(axis=3, keepdims=True) * x.sum(axis=2, keepdims=True)
    variance = np.var(c[..., s + 1, s] - c[..., s, s + 1], axis=0, ddof=1).mean()
    return float(min(time for time, _ in runs) * variance)
