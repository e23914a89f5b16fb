"""D and D_s of the infinite gas, by simulation of a torus in equilibrium."""

from __future__ import annotations

import math
import warnings
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._parallel import checked_workers, progress_bar
from ..lattice.gas import LatticeGas
from ..model import GEP
from ..sampling.estimate import Estimate, exact
from ..sampling.streams import Seed, checked_seed
from ..sampling.workers import advance_all
from .geometry import Torus
from .limits import Limits
from .plan import STREAMS, Plan, Stream


@dataclass(frozen=True, eq=False, repr=False)
class Measurement:
    """D, σ = 2χD, D_s and f of `gas`, each an `Estimate` with the shape of `rho`.

    `time` is the time simulated at each density, and `seed` the integer that repeats the run.
    """

    diffusivity: Estimate
    conductivity: Estimate
    self_diffusivity: Estimate
    correlation_factor: Estimate
    gas: LatticeGas
    rho: Any
    size: int
    time: float
    seed: int

    def __repr__(self) -> str:
        return (
            f"{self.gas}, size {self.size}, time {self.time:.3g}\nrho = {self.rho}\n"
            f"D = {self.diffusivity}\nsigma = {self.conductivity}\n"
            f"D_s = {self.self_diffusivity}\nf = {self.correlation_factor}"
        )


def measure(
    model: GEP | LatticeGas,
    rho: ArrayLike,
    *,
    size: int,
    time: float,
    seed: Seed = None,
    direction: ArrayLike | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Measurement:
    """Estimate D, σ, D_s and f of the infinite gas along `direction`, on a torus of size^d cells.

    A GEP stands for its gas on the chain. At each density the torus runs for a `time` in all, in
    episodes that start from the product measure, so the particle number is not fixed. The results
    are extrapolated to long times, from windows that grow until the bias is below the error. If
    `time` or `size` is too small for that, a warning says what they must be; a very small torus
    gives its own coefficients, averaged over the particle number.

    Two results are known without sampling, and have no error: D = D_0 for a gradient gas, and
    D_s = 0 where particles cannot pass each other.

    The work runs on `workers` threads, by default one for each core, or on an `executor`; the bits
    are the same. `progress` turns the bar on or off; by default it shows in a terminal and in
    Jupyter.
    """
    torus = Torus.checked(model, size, direction)
    density, threads = _checked_density(torus, rho), checked_workers(workers, executor)
    plan = Plan(torus, _checks.positive("time", time), checked_seed(seed))
    empty = np.zeros((3, plan.levels))
    streams = [Stream(x, i, empty) for x in density.ravel().tolist() for i in range(STREAMS)]
    bar = progress_bar("measuring", len(streams) * plan.episodes or 1, progress)
    if executor is None:  # compile here, where Ctrl-C is heard
        plan.episode(np.zeros(torus.sites, np.uint8), np.random.default_rng(0), 1)
    steps = advance_all(plan.advance, streams, plan.finished, threads, executor, plan.interrupt)
    with bar, closing(steps):
        for _ in steps:
            bar.update(sum(stream.episodes for stream in streams) - bar.n)

    found = [Limits(plan, streams[i : i + STREAMS]) for i in range(0, len(streams), STREAMS)]
    for doubt in (doubt for limits in found for doubt in limits.doubts()):
        warnings.warn(doubt, stacklevel=2)

    def gathered(name: str) -> Any:
        parts = [getattr(limits, name) for limits in found]
        return np.reshape(np.stack(parts), density.shape) if parts else exact(density.copy())

    d, own, f = map(gathered, ["diffusivity", "self_diffusivity", "correlation_factor"])
    sigma, rho = d * (2 * torus.gas.compressibility(density)), _checks.unwrap(density)
    return Measurement(d, sigma, own, f, torus.gas, rho, torus.size, plan.time, plan.seed)


def _checked_density(torus: Torus, rho: ArrayLike) -> Any:
    k, d = torus.gas.k, len(torus.gas.lattice.periods)
    density = _checks.reals("rho", rho, 0, k)
    for x in density.flat:
        fewest = float(min(x, k - x)) * torus.sites
        if fewest < 1 - 1e-9:
            remedy = "At the ends, diffusivity and self_diffusivity give the limits"
            if fewest > 1e-12:
                remedy = f"Use size >= {math.ceil(torus.size * fewest ** (-1 / d) - 1e-9)}"
            raise ValueError(
                f"no particle number gives rho = {x:.12g} on {torus.sites:,} sites: that is less "
                f"than one {'particle' if x < k / 2 else 'vacancy'}. {remedy}"
            )
    return density
