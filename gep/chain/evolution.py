"""The process in time, from a given start.

Between two times a stream makes a Poisson number of attempts, which is exactly the
continuous-time process. A stream in which no replica can move any more is not run further.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._checks import Array
from .._parallel import checked_workers, progress_bar
from ..sampling import estimate
from ..sampling.estimate import Estimate
from ..sampling.streams import FEWEST_STREAMS, MAX_STREAMS, Seed, checked_seed, stream_seed
from ..sampling.workers import advance_all
from . import dynamics
from .dice import Bytes
from .dynamics import Counts, Dynamics, Replicas
from .geometry import Geometry, OpenChain, Ring
from .lanes import REPLICAS

MAX_ATTEMPTS = 10**18


@dataclass(frozen=True, eq=False)
class Evolution:
    """A time-dependent run. The first axis of every array runs over `times`.

    `occupations` is P[τ_i(t) = r], shape (times, sites, k+1). `configurations`, shape
    (times, sites), follows one replica. `jammed` tells whether every replica has stopped for good.
    """

    geometry: Geometry
    seed: int
    times: Array = field(repr=False)
    occupations: Estimate = field(repr=False)
    configurations: NDArray[np.int8] = field(repr=False)
    jammed: NDArray[np.bool_] = field(repr=False)

    @property
    def density(self) -> Estimate:
        """ρ_i(t), shape (times, sites)."""
        return (self.occupations * np.arange(self.geometry.model.k + 1)).sum(axis=-1)


class _Snapshot(NamedTuple):
    occupations: Counts
    configuration: Bytes
    jammed: bool


class _History(NamedTuple):
    replicas: Replicas
    schedule: list[int]  # the attempts made up to each of the times
    attempts: int
    snapshots: tuple[_Snapshot, ...]


def evolve(
    geometry: Geometry,
    *,
    start: ArrayLike | Mapping[int, float],
    times: ArrayLike,
    seed: Seed = None,
    streams: int = FEWEST_STREAMS,
    workers: int | None = None,
    progress: bool | None = None,
) -> Evolution:
    """Follow `streams` times 256 replicas of a ring or chain, and record them at `times`.

    `start` is a configuration, with one occupation for each site, or a dict {r: probability} from
    which every site of every replica is drawn independently. With fewer than 16 streams the errors
    are rough; two are enough to draw a history. `seed`, `workers` and `progress` are as in
    `simulate`.
    """
    _checks.instance("geometry", geometry, OpenChain, Ring)
    process, k = Dynamics(geometry), geometry.model.k
    seed, threads = checked_seed(seed), checked_workers(workers)
    streams = _checks.integer("streams", streams, 2, MAX_STREAMS)
    times = _checked_times(times, process.rate * geometry.length)
    process.check_memory(streams, 4 * len(times) * (k + 1), "times or streams")
    weights = _start_weights(geometry, start)

    def begin(index: int) -> _History:
        bits = np.random.SFC64(stream_seed(seed, index))
        u = dynamics.uniform(bits, geometry.sites)
        tau = sum(u >= edge[:, None] for edge in np.cumsum(weights, axis=1).T[:-1])
        means = process.rate * geometry.length * np.diff(times, prepend=0)
        schedule = np.random.Generator(bits).poisson(means).cumsum().tolist()
        return _History(dynamics.start(bits, np.asarray(tau)), schedule, 0, ())

    histories = [begin(index) for index in range(streams)]
    process.run(histories[0].replicas, 0)  # compile here, where Ctrl-C is heard
    steps = advance_all(
        lambda history, _: _advance(process, history),
        histories,
        lambda history: len(history.snapshots) == len(times),
        threads,
        None,
    )
    total = sum(history.schedule[-1] for history in histories)
    with progress_bar("simulating", total, progress) as bar, closing(steps):
        for _ in steps:
            bar.update(sum(history.attempts for history in histories) - bar.n)

    sums = np.array([[shot.occupations for shot in h.snapshots] for h in histories], float)
    keys = tuple((seed, index) for index in range(streams))
    return Evolution(
        geometry,
        seed,
        times,
        estimate.average(sums, np.full(streams, float(REPLICAS)), keys),
        np.array([shot.configuration for shot in histories[0].snapshots], np.int8),
        np.all([[shot.jammed for shot in h.snapshots] for h in histories], axis=0),
    )


def _advance(process: Dynamics, history: _History) -> _History:
    """One slice of work, or less if one of the times comes first."""
    replicas, schedule, attempts, snapshots = history
    target = schedule[len(snapshots)]
    end = min(target, attempts + process.attempts_per_slice)
    replicas, pairs = process.run(replicas, end - attempts)
    jammed = _is_jammed(process.geometry, pairs)
    snapshot = _Snapshot(pairs.sum(axis=2), replicas.tau[:, 0].copy(), jammed)
    if jammed:
        end, snapshots = schedule[-1], snapshots + (snapshot,) * (len(schedule) - len(snapshots))
    elif end == target:
        snapshots += (snapshot,)
    return _History(replicas, schedule, end, snapshots)


def _is_jammed(geometry: Geometry, pairs: Counts) -> bool:
    p = geometry.model.rate_table
    if isinstance(geometry, OpenChain):
        alpha, gamma, beta, delta = geometry.boundary_rates
        if pairs[0].sum(axis=1) @ (alpha + gamma) + pairs[-1].sum(axis=1) @ (beta + delta):
            return False
        pairs = pairs[:-1]
    return not np.any(pairs.sum(axis=0) * (p + p.T))


def _checked_times(times: ArrayLike, attempt_rate: float) -> Array:
    array = np.atleast_1d(_checks.reals("times", times, 0, np.inf))
    _checks.reals("times", array, 0, MAX_ATTEMPTS / attempt_rate)
    if array.ndim != 1 or not len(array) or np.any(np.diff(array) < 0):
        raise ValueError(f"times must be a non-empty list in rising order, got {times!r}")
    return array


def _start_weights(geometry: Geometry, start: Any) -> Array:
    """The probability of each occupation at each site, shape (sites, k+1)."""
    k = geometry.model.k
    particles = geometry.particles if isinstance(geometry, Ring) else None
    if isinstance(start, Mapping):
        weights = np.zeros(k + 1)
        for r, probability in start.items():
            r = _checks.integer("an occupation in start", r, 0, k)
            weights[r] = _checks.real(f"start[{r}]", probability, 0, 1)
        if abs(weights.sum() - 1) > 1e-9:
            raise ValueError(f"the probabilities in start must add up to 1, got {weights.sum()}")
        if particles is not None:
            raise ValueError(
                f"a random start does not fix the number of particles, but the ring has "
                f"particles = {particles}; use Ring(model, length)"
            )
        return np.tile(weights / weights.sum(), (geometry.sites, 1))
    is_mask = getattr(start, "dtype", None) == np.bool_
    tau = _checks.reals("start", 1 * start if is_mask else start, 0, k)
    if tau.shape != (geometry.sites,) or np.any(tau % 1):
        raise ValueError(f"start must be {geometry.sites} whole occupations, got {start!r}")
    if particles not in (None, tau.sum()):
        raise ValueError(f"start holds {tau.sum():.0f} particles, but the ring has {particles}")
    return np.eye(k + 1)[tau.astype(int)]
