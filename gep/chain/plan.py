"""What a steady-state run consists of, in whole sweeps, and how one of its streams advances."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..sampling.streams import stream_seed
from . import dynamics
from .dynamics import Counts, Dynamics, Replicas
from .geometry import OpenChain, particles_on
from .lanes import REPLICAS
from .state import Run

MAX_SWEEPS = 2**53 // REPLICAS  # so that the counts of a stream stay exact, also as floats


class Stream(NamedTuple):
    """A stream part-way: its replicas, the sweeps made, and the pairs counted."""

    replicas: Replicas
    sweeps: int
    counts: Counts


@dataclass(frozen=True)
class Plan:
    """Each stream makes `discarded` sweeps, then `measured` sweeps with a sample after each."""

    dynamics: Dynamics
    seed: int
    streams: int
    discarded: int
    measured: int

    @property
    def run(self) -> Run:
        """The plan in units of time."""
        rate = float(self.dynamics.rate)
        time = self.measured * self.streams * REPLICAS / rate
        return Run(self.seed, self.streams, time, self.discarded / rate)

    def start(self, index: int) -> Stream:
        """Stream number `index`, its particles scattered at random over k places a site."""
        geometry, k = self.dynamics.geometry, self.dynamics.k
        bits = np.random.SFC64(stream_seed(self.seed, index))
        if isinstance(geometry, OpenChain):
            filling = np.linspace(geometry.left, geometry.right, geometry.length + 1)[1:-1] / k
            tau = np.zeros((geometry.sites, REPLICAS), np.uint8)
            for _ in range(k):
                tau += dynamics.uniform(bits, geometry.sites) < filling[:, None]
        else:
            places = dynamics.uniform(bits, k * geometry.sites).argsort(axis=0)
            tau = (places < particles_on(geometry)).reshape(k, -1, REPLICAS).sum(axis=0)
        counts = np.zeros((geometry.sites, k + 1, k + 1), np.int64)
        return Stream(dynamics.start(bits, tau), 0, counts)

    def advance(self, stream: Stream, slices: int) -> Stream:
        """The stream after so many slices of work. How the work is cut does not alter its bits."""
        replicas, sweeps, counts = stream
        bonds = self.dynamics.geometry.length
        end = sweeps + math.ceil(slices * self.dynamics.attempts_per_slice / bonds)
        end = min(end, self.discarded + self.measured)
        if sweeps < self.discarded:
            rounds = min(end, self.discarded) - sweeps
            replicas, _ = self.dynamics.run(replicas, bonds, rounds, count=False)
            sweeps += rounds
        if sweeps < end:
            replicas, found = self.dynamics.run(replicas, bonds, end - sweeps)
            counts = counts + found
        return Stream(replicas, end, counts)

    def finished(self, stream: Stream) -> bool:
        """Whether the stream has made all its sweeps."""
        return stream.sweeps == self.discarded + self.measured


def whole_sweeps(name: str, value: float, sweeps: float) -> int:
    """Round up the `sweeps` that the argument `name` asks of each replica."""
    if sweeps > MAX_SWEEPS:
        raise ValueError(
            f"{name} = {value:g} would need {sweeps:.1e} sweeps of each replica; "
            f"the limit is {MAX_SWEEPS:.1e}"
        )
    # Rounding of the rates must not add a sweep, nor underflow take away the only one.
    return max(math.ceil(sweeps * (1 - 1e-14)), int(value > 0))
