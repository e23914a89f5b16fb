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
from scipy.sparse.linalg import LinearOperator, bicgstab, gcrotmk, spsolve

from .._checks import Array
from .geometry import Geometry, OpenChain, Ring, checked_geometry, particles_on
from .state import SteadyState

Configurations = NDArray[np.int8]

MAX_STATES = 2_000_000
MAX_ENTRIES = 40_000_000  # configurations times sites
LARGEST_DIRECT = 3000  # beyond this the fill-in of a sparse LU costs more than iterating


def solve(geometry: Geometry) -> SteadyState:
    """The exact steady state of a short chain or ring; all its errors are zero."""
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
    """All configurations, shape (n, sites), and their probabilities in the steady state."""
    tau, jumps = transitions(checked_geometry(geometry))
    closed = closed_class(jumps, geometry)
    pi = np.zeros(len(tau))
    pi[closed] = _null_vector(jumps if closed.all() else jumps[closed][:, closed])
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


def closed_class(jumps: sparse.csr_array, geometry: Geometry) -> NDArray[np.bool_]:
    """Mark the configurations that the process ends up in; refuse if that depends on its start."""
    count, label = connected_components(jumps, connection="strong")
    source, target = (label[index] for index in jumps.nonzero())
    closed = np.setdiff1d(np.arange(count), source[source != target])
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


def _null_vector(jumps: sparse.csr_array) -> Array:
    """π for an irreducible process, from the flux π × (exit rate), which is free of the clock."""
    n = jumps.shape[0]
    if n == 1:
        return np.ones(1)
    exits = jumps.sum(axis=1)
    balance = (sparse.eye_array(n) - sparse.diags_array(1 / exits) @ jumps).T.tocsr()
    if n <= LARGEST_DIRECT:
        # Pinning the state that is held longest keeps the digits of the rare ones.
        free = np.arange(n) != exits.argmin()
        flux = np.ones(n)
        flux[free] = spsolve(balance[free][:, free].tocsc(), -(balance @ ~free)[free])
    else:
        flux = _iterate(balance)
    pi = np.maximum(flux / exits, 0)
    return pi / pi.sum()


def _iterate(balance: sparse.csr_array) -> Array:
    n = balance.shape[0]
    # Adding the mean moves the zero eigenvalue to 1, and makes the mean flux 1.
    system = LinearOperator((n, n), lambda x: balance @ x + x.mean(), dtype=float)
    flux = np.ones(n)
    for method, steps in ((bicgstab, 2000), (bicgstab, 2000), (gcrotmk, 300)):
        found, _ = method(system, np.ones(n), flux, rtol=1e-14, maxiter=steps)
        flux = found if np.isfinite(found).all() else flux
        residual = np.abs(balance @ flux).sum() / flux.sum()
        if residual < 1e-13:
            return flux
    raise RuntimeError(
        f"the master equation of {n:,} configurations stalled at a residual of {residual:.1e}, "
        "as happens when the rates differ by many orders of magnitude; use a shorter length"
    )
