"""The finite systems: a chain between two reservoirs, and a ring.

A reservoir acts as one more site, whose occupation is drawn afresh from the equilibrium weights
W(ρ) at every hop. That gives the boundary rates of Appendix D.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import _checks
from .._checks import Array
from ..model import GEP

MAX_LENGTH = 10**6


class BoundaryRates(NamedTuple):
    """Rates by occupation of the end site: in and out on the left, out and in on the right."""

    alpha: Array
    gamma: Array
    beta: Array
    delta: Array


@dataclass(frozen=True)
class OpenChain:
    """Sites 1..L-1 on L = `length` bonds, between reservoirs of densities `left` and `right`."""

    model: GEP
    length: int
    left: float
    right: float

    def __post_init__(self) -> None:
        _check_model_and_length(self, shortest=2)
        for side in ("left", "right"):
            object.__setattr__(self, side, _checks.real(side, getattr(self, side), 0, self.model.k))
        self.reservoirs  # noqa: B018 (refuses a density at which there is no equilibrium)

    @property
    def sites(self) -> int:
        """The number of sites, L - 1."""
        return self.length - 1

    @cached_property
    def reservoirs(self) -> Array:
        """The weights W_r of the left and the right reservoir, shape (2, k+1)."""
        weights = np.array([_reservoir(self.model, rho) for rho in (self.left, self.right)])
        weights.flags.writeable = False
        return weights

    @property
    def boundary_rates(self) -> BoundaryRates:
        """α, γ, β and δ, each of shape (k+1,)."""
        p, (left, right) = self.model.rate_table, self.reservoirs
        return BoundaryRates(alpha=left @ p, gamma=p @ left, beta=p @ right, delta=right @ p)


@dataclass(frozen=True)
class Ring:
    """L = `length` sites on a circle. A steady state needs the number of `particles` too."""

    model: GEP
    length: int
    particles: int | None = None

    def __post_init__(self) -> None:
        _check_model_and_length(self, shortest=3)
        if self.particles is not None:
            particles = _checks.integer("particles", self.particles, 0, self.model.k * self.length)
            object.__setattr__(self, "particles", particles)

    @property
    def sites(self) -> int:
        """The number of sites, L."""
        return self.length


Geometry = OpenChain | Ring


def particles_on(ring: Ring) -> int:
    """The number of particles, without which a ring has no single steady state."""
    if ring.particles is None:
        raise ValueError(
            "a ring has one steady state for each number of particles, got particles=None; "
            "use Ring(model, length, particles)"
        )
    return ring.particles


def _check_model_and_length(geometry: Geometry, shortest: int) -> None:
    _checks.instance("model", geometry.model, GEP).rate_table  # noqa: B018 (refuses symbols)
    length = _checks.integer("length", geometry.length, shortest)
    if length > MAX_LENGTH:
        raise ValueError(
            f"length = {length:,} would need {32 * geometry.model.k * length // 10**6:,} MB for "
            f"the replicas of one stream alone; the limit is length = {MAX_LENGTH:,}"
        )
    object.__setattr__(geometry, "length", length)


def _reservoir(model: GEP, rho: float) -> Array:
    k = model.k
    # Without the hop 11 -> 20 the weights tend to a mixture of the two nearest occupations.
    if rho in (0, k) or (k == 2 and model.rates[1, 1] == 0 and model.rates[2, 0] != 0):
        return np.maximum(0, 1 - np.abs(np.arange(k + 1) - rho))
    return model.weights(rho)
