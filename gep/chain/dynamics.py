"""The process as the kernels run it.

It is uniformised: every bond is attempted at the same rate R, and an attempt makes the hop (r, s)
with probability p_rs / R. A Poisson number of attempts is then the continuous-time process, and
the sequence of attempts has the same steady state. A sweep is as many attempts, each at a random
bond, as there are bonds; it lasts 1 / R on average.

A stream is 256 replicas that attempt the same bonds and toss their own coins. Different streams
are independent. In the kernels an open chain has the rows 0..L, of which 0 and L are the
reservoirs. Bond i joins the rows i and i + 1, and on a ring the last row to the first.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from ..model import GEP
from . import bitwise, bytewise, dice
from .dice import Bytes, Words
from .geometry import Geometry, OpenChain
from .lanes import BYTES, REPLICAS

Counts = NDArray[np.int64]

LARGEST_BITWISE_K = 12
MAX_BYTES = 4 * 10**9


class Replicas(NamedTuple):
    """The state of a stream: occupations, shape (sites, 256), and the random generator."""

    tau: Bytes
    generator: Words


def start(bits: np.random.SFC64, tau: NDArray[np.integer]) -> Replicas:
    """Replicas at `tau`, whose generator goes on where `bits` stands."""
    return Replicas(np.ascontiguousarray(tau, np.uint8), np.array(bits.state["state"]["state"]))


def uniform(bits: np.random.SFC64, sites: int) -> Array:
    """Uniform numbers, shape (sites, 256), from raw bits, which no NumPy version changes."""
    raw = bits.random_raw((sites, REPLICAS))
    raw >>= np.uint64(11)
    numbers = raw.ravel().view(np.float64)  # in place, since fresh memory costs more than the bits
    numbers[:] = raw.ravel().view(np.int64)
    numbers *= 2.0**-53
    return numbers.reshape(raw.shape)


class Dynamics:
    """The rule and the tables for one geometry. `rate` is R."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry, self.k = geometry, geometry.model.k
        p = geometry.model.rate_table
        unit = p.max() or 1.0
        self._rule = _rule(p / unit)
        if self._rule == "bytewise":
            self.rate = (p + p.T).max() or 1.0
            self._p = dice.thresholds(p / self.rate)
        else:
            self.rate = unit if self._rule == "particle-uniform" else 2 * unit
            self._p = dice.thresholds(p[1:, :-1] / unit).ravel()
        weights = geometry.reservoirs if isinstance(geometry, OpenChain) else p[:0]
        self._baths = dice.thresholds(np.cumsum(weights[:, :0:-1], axis=1)[:, ::-1].copy())

    @property
    def attempts_per_slice(self) -> int:
        """Work for a fifth of a second at most: the grain of progress bars and interruptions."""
        return 10**8 // min(self.k + 1, LARGEST_BITWISE_K) ** 2 // 3 * 2

    def check_memory(self, streams: int, counts_per_site: int, fewer: str = "streams") -> None:
        """Refuse a run whose replicas and counters would not fit."""
        work = 2 * BYTES * self.k * (self.k + 2) if self._rule != "bytewise" else 0
        size = self.geometry.sites * (streams * (REPLICAS + 8 * counts_per_site) + work)
        if size > MAX_BYTES:
            raise ValueError(
                f"length = {self.geometry.length:,} with k = {self.k} and {streams:,} streams "
                f"would need {size / 1e9:,.1f} GB; the limit is {MAX_BYTES / 1e9:g} GB. "
                f"Use a smaller length or fewer {fewer}"
            )

    def run(
        self, replicas: Replicas, attempts: int, rounds: int = 1, *, count: bool = True
    ) -> tuple[Replicas, Counts]:
        """Make `rounds` times `attempts` attempts on a copy, and count pairs after each round.

        The counts have the shape (sites, k+1, k+1): a site, its occupation, and that of the next
        site. The last site of an open chain has no next one, and counts under s = 0.
        """
        ghosts = int(len(self._baths) > 0)
        tau = np.pad(replicas.tau, ((ghosts, ghosts), (0, 0)))
        generator = replicas.generator.copy()
        kernel = self._bytewise if self._rule == "bytewise" else self._bitwise
        counts = kernel(tau, generator, attempts, rounds, len(tau) * count)
        if ghosts:
            tau, counts = tau[1:-1], counts[1:-1]
            counts[-1:, :, 0] = counts[-1:].sum(axis=2)
            counts[-1:, :, 1:] = 0
        return Replicas(tau, generator), counts

    def _bytewise(self, tau: Bytes, state: Words, attempts: int, rounds: int, rows: int) -> Counts:
        counts = np.zeros((rows, self.k + 1, self.k + 1), np.int64)
        private = dice.permutations()
        bytewise.run(tau, state, attempts, rounds, self._p, self._baths, private, counts)
        return counts

    def _bitwise(self, tau: Bytes, state: Words, attempts: int, rounds: int, rows: int) -> Counts:
        k = self.k
        planes = dice.aligned((len(tau), k))
        for r in range(k):
            planes[:, r] = np.packbits(tau > r, axis=-1)
        found = np.zeros((rows, k, k + 1), np.int64)
        tables = self._p, self._baths, dice.table(), dice.aligned((k,))
        for done in range(0, rounds, bitwise.TALLY_CAPACITY):
            batch = min(rounds - done, bitwise.TALLY_CAPACITY)
            tallies = bitwise.empty_tallies(rows, k)
            bitwise.KERNELS[self._rule](planes, state, attempts, batch, *tables, tallies)
            found += bitwise.counts_in(tallies, k)
        np.unpackbits(planes, axis=-1).sum(axis=1, dtype=np.uint8, out=tau)
        # From the counts of [τ_i >= r][τ_(i+1) >= s] to those of [τ_i = r][τ_(i+1) = s].
        at_least = np.pad(found, ((0, 0), (1, 1), (0, 1)))
        at_least[:, 0, 0] = rounds * REPLICAS
        at_least[:, 0, 1:-1] = np.roll(found[:, :, 0], -1, axis=0)
        return np.diff(np.diff(at_least, axis=1), axis=2)


def _rule(p: Array) -> str:
    """The name of the fastest kernel for the rates `p`, whose largest is 1."""
    k = len(p) - 1
    if k != 2:
        return "any k" if k <= LARGEST_BITWISE_K else "bytewise"
    if np.array_equal(2 * p, GEP.particle_uniform().rate_table):
        return "particle-uniform"
    if np.array_equal(p, GEP.site_uniform().rate_table):
        return "site-uniform"
    return "any 2-GEP"
