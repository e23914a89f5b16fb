"""The master equation of a short chain or ring, and its exact steady state.

The steady state π solves π M = 0, where M is the generator. It is unique when the configurations
have exactly one closed class, and it vanishes outside that class.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .. import _checks
from .._checks import Array
from .geometry import Geometry, OpenChain, Ring, particles_on
from .state import SteadyState
from .stationary import stationary

Configurations = NDArray[np.int8]

MAX_STATES = 2_000_000
MAX_ENTRIES = 40_000_000  # configurations times sites


def solve(geometry: Geometry) -> SteadyState:
    """The exact steady state of a short chain or ring; all its errors are zero.

    It is as accurate as `distribution`. The current is a difference of flows to the right and to
    the left, and has fewer digits if it is far smaller than they are.
    """
    tau, pi = distribution(geometry)
    size = geometry.model.k + 1
    following = np.roll(tau, -1, axis=1)
    if isinstance(geometry, OpenChain):
        following[:, -1] = 0
    pairs = [
        np.bincount(size * here.astype(int) + there, pi, size * size)
        for here, there in zip(tau.T, following.T, strict=True)
    ]
    return SteadyState(geometry, np.reshape(pairs, (1, -1, size, size)))


def distribution(geometry: Geometry) -> tuple[Configurations, Array]:
    """All configurations, shape (n, sites), and their probabilities in the steady state.

    Up to 3,000 configurations, every probability is right to about 13 digits. Beyond that a bound
    keeps the sum of their errors below 1e-7, and rates that are too stiff for it are refused.
    """
    tau, jumps = transitions(_checks.instance("geometry", geometry, OpenChain, Ring))
    closed = closed_class(jumps, geometry)
    pi = np.zeros(len(tau))
    pi[closed] = stationary(jumps if closed.all() else jumps[closed][:, closed])
    return tau, pi


def transitions(geometry: Geometry) -> tuple[Configurations, sparse.csr_array]:
    """The configurations in lexical order, and the rates between them: M without its diagonal."""
    tau = _configurations(geometry)
    keys = _keys(tau)
    sources, targets, values = [], [], []
    for rates, change in _moves(geometry, tau):
        source = np.flatnonzero(rates)
        sources.append(source.astype(np.int32))
        targets.append(np.searchsorted(keys, _keys(tau[source] + change)).astype(np.int32))
        values.append(rates[source])
    indices = np.concatenate(sources), np.concatenate(targets)
    return tau, sparse.csr_array((np.concatenate(values), indices), shape=(len(tau),) * 2)


def classes(jumps: sparse.csr_array) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
    """The communicating class of each configuration, and the classes that are never left."""
    count, label = connected_components(jumps, connection="strong")
    source, target = (label[index] for index in jumps.nonzero())
    return label, np.setdiff1d(np.arange(count), source[source != target])


def closed_class(jumps: sparse.csr_array, geometry: Geometry) -> NDArray[np.bool_]:
    """Mark the configurations that the process ends up in; refuse if that depends on its start."""
    label, closed = classes(jumps)
    if len(closed) > 1:
        zero = [pair for pair, rate in geometry.model.rates.items() if rate == 0]
        raise ValueError(
            f"no unique steady state: with zero rates at {zero[:8]}, {geometry.sites} sites have "
            f"{len(closed):,} sets of configurations that are never left. Use evolve to follow "
            "the process from a given start"
        )
    return label == closed[0]


def _moves(geometry: Geometry, tau: Configurations) -> Iterator[tuple[Array, Configurations]]:
    """For each kind of move, its rate in every configuration and the change of the occupations."""
    p, sites = geometry.model.rate_table, geometry.sites
    one = np.eye(sites, dtype=np.int8)
    for i in range(sites if isinstance(geometry, Ring) else sites - 1):
        j = (i + 1) % sites
        yield p[tau[:, i], tau[:, j]], one[j] - one[i]
        yield p[tau[:, j], tau[:, i]], one[i] - one[j]
    if isinstance(geometry, OpenChain):
        alpha, gamma, beta, delta = geometry.boundary_rates
        for i, inward, outward in ((0, alpha, gamma), (-1, delta, beta)):
            yield inward[tau[:, i]], one[i]
            yield outward[tau[:, i]], -one[i]


def _keys(tau: Configurations) -> NDArray[np.bytes_]:
    """Configurations as strings, which sort like them and never overflow."""
    return np.ascontiguousarray(tau + 1).view(f"S{tau.shape[1]}").ravel()


def _configurations(geometry: Geometry) -> Configurations:
    _check_size(geometry)
    k = geometry.model.k
    tau, total = np.zeros((1, 0), np.int8), np.zeros(1, int)
    for left in reversed(range(geometry.sites)):
        prefix, last = np.divmod(np.arange(len(tau) * (k + 1)), k + 1)
        total = total[prefix] + last
        if isinstance(geometry, Ring):
            missing = particles_on(geometry) - total
            keep = (missing >= 0) & (missing <= k * left)
            prefix, last, total = prefix[keep], last[keep], total[keep]
        tau = np.column_stack([tau[prefix], last.astype(np.int8)])
    return tau


def _check_size(geometry: Geometry) -> None:
    k, sites = geometry.model.k, geometry.sites
    if isinstance(geometry, OpenChain):
        digits = sites * math.log10(k + 1)
    else:
        n = min(particles_on(geometry), k * sites - particles_on(geometry))
        ways = math.comb(sites, min(n, sites // 2, 40))  # a lower bound that is cheap at any size
        if ways <= MAX_STATES:
            ways = sum(
                (-1) ** j * math.comb(sites, j) * math.comb(n - j * (k + 1) + sites - 1, sites - 1)
                for j in range(n // (k + 1) + 1)
            )
        digits = math.log10(ways)
    limit = min(MAX_STATES, MAX_ENTRIES // sites)
    if sites > limit:
        raise ValueError(
            f"length = {geometry.length:,} would need {sites**2:,} entries even for one particle; "
            f"the master equation takes at most {MAX_ENTRIES:,}. Use simulate"
        )
    if digits > math.log10(limit):
        raise ValueError(
            f"length = {geometry.length:,} with k = {k} would need at least 10^{digits:.1f} "
            f"configurations of {sites:,} sites; the master equation takes at most {MAX_STATES:,} "
            f"configurations and {MAX_ENTRIES:,} entries. Use simulate"
        )
