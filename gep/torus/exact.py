"""A small torus from all its configurations: the oracle for the simulation.

With π the equilibrium measure, the Poisson equation is the normal equation of

    min over g of  Σ π(x) rate(x → y) (l · step + g(y) - g(x))²,

summed over forward hops. That is χD times the number of sites if x is a configuration and every
hop counts its step, and D_s if x also says where the tag is and only its own hops count.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import cg

from .. import _checks
from ..lattice.gas import LatticeGas
from ..model import GEP
from .geometry import Torus

MAX_CONFIGURATIONS = 2**16


class Transport(NamedTuple):
    """The four coefficients of a torus. χ and D_s^0 are those of the infinite gas."""

    diffusivity: float
    conductivity: float
    self_diffusivity: float
    correlation_factor: float


def solve_torus(
    model: GEP | LatticeGas,
    rho: float | None = None,
    *,
    size: int,
    particles: int | None = None,
    direction: ArrayLike | None = None,
) -> Transport:
    """Solve size^d cells in the product measure at `rho`, or with a fixed number of `particles`."""
    torus = Torus.checked(model, size, direction)
    gas, sites, base = torus.gas, torus.sites, torus.gas.k + 1
    if sites > 64 or base**sites > MAX_CONFIGURATIONS:
        raise ValueError(
            f"size = {size} has {base}^{sites} configurations; the limit is {MAX_CONFIGURATIONS:,}"
        )
    if (rho is None) == (particles is None):
        raise ValueError(f"give one of rho and particles, got {rho} and {particles}")
    if particles is not None:
        rho = _checks.integer("particles", particles, 1, gas.k * sites) / sites
    rho = _checks.real("rho", _checks.positive("rho", rho), 0, gas.k)
    place = base ** np.arange(sites)
    eta = np.arange(base**sites)[:, None] // place % base
    pi = gas.weights(rho)[eta].prod(axis=1)
    pi *= particles is None or eta.sum(axis=1) == particles
    pi /= pi.sum()

    hops, tagged = [], []
    digits, everywhere = np.array(torus.digits, int), np.arange(sites)
    lengths = torus.steps @ torus.direction
    for windows, rates, step in zip(torus.windows, torus.rates, lengths, strict=True):
        for window in windows.astype(int):
            (a, b), flux = window[:2], pi * rates[eta[:, window] @ digits, 0]
            x = np.flatnonzero(flux)[:, None]
            y, flux, staying = x - place[a] + place[b], flux[x], eta[x[:, 0]] - (everywhere == a)
            hops.append((x, y, flux, step))
            tagged.append((x * sites + a, y * sites + b, flux, step))
            tagged.append((x * sites + everywhere, y * sites + everywhere, flux * staying, 0.0))
    mobility, self_mobility = _minimum(hops) / sites, _minimum(tagged) / sites
    with np.errstate(invalid="ignore"):  # a full torus has no D and no f
        return Transport(
            float(mobility / gas.compressibility(rho)),
            float(2 * mobility),
            float(self_mobility / rho),
            float(self_mobility / torus.mobility(rho)),
        )


def _minimum(groups: list[tuple[Any, ...]]) -> np.float64:
    """min Σ weight (step + g[y] - g[x])² over groups of (x, y, weight, step)."""
    columns = zip(*(np.broadcast_arrays(*group) for group in groups), strict=True)
    x, y, weight, step = (np.concatenate(column, axis=None) for column in columns)
    used = weight > 0
    if not used.any():
        return np.float64(0)
    root, ends = np.sqrt(weight[used]), np.unique(np.r_[x[used], y[used]], return_inverse=True)[1]
    gradient = sparse.csr_array((np.r_[-root, root], (np.tile(np.arange(len(root)), 2), ends)))
    gradient = gradient @ sparse.diags_array(gradient.power(2).sum(axis=0) ** -0.5)
    target = root * step[used]
    small = 1e-11 * np.linalg.norm(target)
    g, failed = cg(gradient.T @ gradient, -gradient.T @ target, rtol=0, atol=small or 1)
    if failed:
        raise RuntimeError("the Poisson equation did not converge; the rates differ too widely")
    return np.sum((target + gradient @ g) ** 2)
