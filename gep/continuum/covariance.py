"""The long-range covariance B(x, y), from fluctuating hydrodynamics.

With B = 0 on the edges of the unit square,

    ∂²/∂x² [D(x) B] + ∂²/∂y² [D(y) B] = -δ(x - y) (χD)''.

For u = D(x) D(y) B this separates. Linear elements with the stiffness matrix K and the lumped mass
M of 1 / D give K u M + M u K = -diag(K χD), which the eigenvectors of K and M solve. The kink along
the diagonal lies on the grid, so the error falls as the square of the spacing.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from .._checks import Array
from .profile import Profile

ACCURACY = 1e-4
MARGIN = 1e-5  # left out of the test of accuracy: B jumps at a corner where D vanishes
GRIDS = (128, 256, 512, 1024, 2048, 4096)


class Covariance(NamedTuple):
    """B on a grid of values of the profile's parameter s."""

    s: Array
    table: Array

    def __call__(self, s: Array, t: Array) -> Array:
        """Interpolate on triangles whose long sides run along the kink."""
        places = (np.interp(z, self.s, np.arange(len(self.s))) for z in (s, t))
        (i, a), (j, b) = (_split(place, len(self.s)) for place in places)
        return (
            self.table[i, j] * (1 - np.maximum(a, b))
            + self.table[i + 1, j + 1] * np.minimum(a, b)
            + np.where(a > b, self.table[i + 1, j], self.table[i, j + 1]) * np.abs(a - b)
        )


def covariance(
    profile: Profile, chi: Callable[[Array], Array], gain: Callable[[Array], Array]
) -> Covariance:
    """Refine until the error of B, and of `gain` times its diagonal, is well within ACCURACY.

    Where B exceeds 1, its own error counts relative to its largest value. Both `chi` and `gain`
    are functions of the density.
    """
    fine = _solve(profile, chi, GRIDS[0])
    for cells in GRIDS[1:]:
        coarse, fine = fine, _solve(profile, chi, cells)
        inside = np.abs(profile.position(fine.s) - 0.5) < 0.5 - MARGIN
        s, table = fine.s[inside], fine.table[np.ix_(inside, inside)]
        change = np.abs([coarse(t, s) for t in s] - table)
        diagonal = np.diag(change) * gain(profile.density(s))
        worst = max(change.max() / max(1, np.abs(table).max()), diagonal.max())
        if worst < 1.5 * ACCURACY:  # the error of the finer grid is a third of the change
            return fine
    warnings.warn(
        f"the correlations are accurate only to about {worst / 3:.0e} on the finest grid, as "
        "happens when the rates differ by orders of magnitude",
        RuntimeWarning,
        stacklevel=5,
    )
    return fine


def _split(place: Array, size: int) -> tuple[np.ndarray, Array]:
    cell = np.minimum(np.asarray(place).astype(int), size - 2)
    return cell, place - cell


def _solve(profile: Profile, chi: Callable[[Array], Array], cells: int) -> Covariance:
    # The grid is dense where the position moves fast, where D needed many nodes, and at the ends,
    # where B is singular if D vanishes.
    nodes = profile.nodes
    measure = profile.position(nodes) + np.linspace(0, 1, len(nodes))
    even = np.linspace(0, 2, cells + 1)
    s = np.interp(0.97 * (1 - np.cos(even * np.pi / 2)) + 0.03 * even, measure, nodes)
    d = profile.diffusivity(s)
    # Simpson's rule keeps the digits of a tiny cell, which a difference of positions would lose.
    h = np.diff(s) * (d[:-1] + 4 * profile.diffusivity((s[:-1] + s[1:]) / 2) + d[1:])
    h /= h.sum()
    source = np.diff(np.diff(chi(profile.density(s)) * d) / h)
    root = np.sqrt((h[:-1] + h[1:]) / (2 * d[1:-1]))  # of the mass
    main, off = (1 / h[:-1] + 1 / h[1:]) / root**2, -1 / (h[1:-1] * root[:-1] * root[1:])
    # Of LAPACK's fast drivers, only this one resolves the slow modes of so uneven a grid.
    decay, modes = eigh_tridiagonal(main, off, lapack_driver="stemr")
    modes /= root[:, None]
    amplitudes = (modes.T * source) @ modes / (decay[:, None] + decay)
    modes /= d[1:-1, None]
    return Covariance(s, np.pad(modes @ amplitudes @ modes.T, 1))
