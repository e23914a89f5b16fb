"""How a run is cut into streams and episodes, and what an episode records.

Each episode starts from an exact sample of the product measure, so there is no burn-in. Snapshots
are taken at the times of a Poisson process, Δ apart on average. One snapshot then follows from the
last by the resolvent R = 1 / (1 - Δ L), and Δ (R + R² + ...) = -1 / L: a sum over snapshots is
the time integral, with no error of quadrature.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from ..sampling.streams import stream_seed
from . import kernel
from .geometry import Torus

STREAMS = 32
SWEEPS = 0.5  # between snapshots; a sweep is one attempt for each bond
LONG = 1024  # snapshots of a stream, beyond which its episodes grow alike in number and length
SLICE = 2**25  # attempts in a task, unless one episode has more
MAX_MEMORY = 4e9  # bytes for one worker


@dataclass(frozen=True)
class Stream:
    """One stream after some `episodes`, with `particles` in all; `frozen` had no possible hop.

    `sums` (3, levels) is over windows of 2^level snapshots: the squared displacements of the
    particles, their squared steps, and the mean square of the summed total drift.
    """

    rho: float
    index: int
    sums: Array
    episodes: int = 0
    frozen: int = 0
    particles: int = 0


class Plan:
    """Everything about a run that is the same at all densities."""

    def __init__(self, torus: Torus, time: float, seed: int) -> None:
        self.torus, self.asked, self.seed = torus, time, seed
        bound = torus.rates.sum(axis=2).max()
        self.interval = SWEEPS / bound
        if time / self.interval > 1e15:
            raise ValueError(f"time = {time:g} would take over 1e15 snapshots; shorten it")
        snapshots = time / self.interval / STREAMS
        # Long episodes reach long times, and many of them average over the particle number.
        self.episodes = max(1, math.floor(math.sqrt(snapshots / LONG)))
        self.snapshots = max(round(snapshots / self.episodes), 2 ** (kernel.FIRST_LEVEL + 2))
        self.levels = self.snapshots.bit_length()
        self.gap = SWEEPS * len(torus.rates) * torus.cells
        self.steps = torus.steps @ _equivalent_directions(torus)
        self._check_memory()
        self.odds = (torus.rates.cumsum(axis=2) / bound * 2.0**63).astype(np.uint64)
        self.net = torus.rates[..., 0] - torus.rates[..., 1]
        self.rounding = 1e-13 * bound * np.abs(self.steps).sum() * torus.cells
        self.gradient = self._never_drifts()
        self.stop = np.zeros(1, np.uint8)

    @property
    def time(self) -> float:
        """The mean simulated time, summed over the streams of one density."""
        return STREAMS * self.episodes * self.snapshots * self.interval

    def time_for(self, snapshots: int) -> float:
        """A time from which on every episode has so many snapshots."""
        return STREAMS * self.interval * snapshots * max(1, snapshots / LONG)

    def finished(self, stream: Stream) -> bool:
        """Whether the stream has made all its episodes."""
        return stream.episodes == self.episodes

    def interrupt(self) -> None:
        """Let the threads leave their episodes, after Ctrl-C."""
        self.stop[0] = 1

    def advance(self, stream: Stream, slices: int) -> Stream:
        """The stream some episodes later. Each density has random numbers of its own."""
        sums, frozen, particles = stream.sums, stream.frozen, stream.particles
        weights = self.torus.gas.weights(stream.rho)
        key = int(np.float64(stream.rho).view(np.uint64)) * STREAMS + stream.index
        count = math.ceil(slices * SLICE / ((self.gap + 50) * self.snapshots + 50_000))
        last = min(stream.episodes + count, self.episodes)
        for number in range(stream.episodes, last):
            rng = np.random.default_rng(stream_seed(self.seed, (key << 64) + number))
            eta = rng.choice(len(weights), self.torus.sites, p=weights).astype(np.uint8)
            particles += (n := int(eta.sum()))
            if 0 < n < self.torus.gas.k * len(eta):
                frozen += not self._totals(eta, self.torus.rates.sum(axis=2)).any()
            sums = sums + self.episode(eta, rng, self.snapshots)
        return Stream(stream.rho, stream.index, sums, last, frozen, particles)

    def episode(self, eta: np.ndarray, rng: np.random.Generator, snapshots: int) -> Array:
        """Run from `eta`, and return the `sums` of one episode."""
        torus, sums = self.torus, np.zeros((3, self.levels))
        labels = (eta.cumsum(dtype=np.uint32) - eta)[:, None] + np.arange(torus.gas.k, dtype="u4")
        now = np.zeros(int(eta.sum()) * self.steps.shape[1] + 1)
        generator = np.random.SFC64(rng.integers(2**63)).state["state"]["state"]
        ways = np.hstack([self.steps, -self.steps]).reshape(2 * len(self.steps), -1)
        drifts = np.zeros((snapshots, 0 if self.gradient else len(self.net)))
        scratch = np.empty(5 * kernel.BATCH, np.uint32), np.empty(min(len(now) // 8 + 1, 128))
        kernel.run(
            (torus.digits, torus.windows, self.odds, self.net, ways),
            (eta, labels, now, generator, *scratch),
            rng.geometric(1 / (1 + self.gap), snapshots) - 1,
            self.stop,
            drifts,
            np.zeros((self.levels, kernel.ORIGINS, len(now))),
            sums,
        )
        if not self.gradient:
            path = np.vstack([0 * self.steps[0], self._drift(drifts)]).cumsum(axis=0)
            for level in range(snapshots.bit_length()):
                summed = path[2**level :] - path[: -(2**level)]
                sums[2, level] = np.sum(summed**2) / len(summed)
        return sums

    def _totals(self, eta: np.ndarray, table: Array) -> Array:
        out = np.empty(len(table))
        kernel.totals(eta, self.torus.digits, self.torus.windows, table, out)
        return out

    def _drift(self, totals: Array) -> Array:
        drift = np.einsum("...b,ba->...a", totals, self.steps)
        return np.where(abs(drift) > self.rounding, drift, 0)

    def _never_drifts(self) -> bool:
        """Whether the total drift vanishes, on trial until each window state came up 30 times."""
        rng, k, sites = np.random.default_rng(0), self.torus.gas.k, self.torus.sites
        trials = 16 + 30 * self.net.shape[1] // self.torus.cells
        samples = (rng.integers(k + 1, size=sites, dtype=np.uint8) for _ in range(trials))
        return not any(self._drift(self._totals(eta, self.net)).any() for eta in samples)

    def _check_memory(self) -> None:
        torus, (kinds, axes) = self.torus, self.steps.shape
        per_slot = 4 + 8 * axes * (1 + kernel.ORIGINS * self.levels)
        need = torus.sites * (24 + torus.gas.k * per_slot) + 4 * kinds * torus.cells * torus.width
        if need > MAX_MEMORY:
            raise ValueError(
                f"size = {torus.size} has {torus.sites:,} sites, and would need up to "
                f"{need / 1e9:.3g} GB on each worker; the limit is {MAX_MEMORY / 1e9:g} GB"
            )


def _equivalent_directions(torus: Torus) -> Array:
    """A (D, axes) such that |x @ A|² is the mean of (l · x)² over the symmetric images of l."""
    images = np.array([g.rotation @ torus.direction for g in torus.gas.symmetries])
    shares, axes = np.linalg.eigh(images.T @ images / len(images))
    return axes[:, shares > 1e-12] * np.sqrt(shares[shares > 1e-12])
