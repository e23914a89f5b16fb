"""A lower bound on D from a solve that need not have converged.

Write A for the operator with all rows and all words, and let x be any trial vector, with value U
and residual r = v - Ax. Then U - D = sup over d of (r·Ad)² / |Ad|². For any flow y, with
divergence g = Aᵀy,

    r·Ad = (r - y)·Ad + g·d <= (|r - y| + ε) |Ad|,    so    D >= U - (|r - y| + ε)²,

once g·d <= ε |Ad| for all d. The flow is the residual of the problem with fewer rows, and g is
what its solver left undone. To find ε, note that d(w) = [d(w) - d(reversed w)] / 2, and that
n (n - 1) / 2 swaps of neighbours reverse all words of n letters at once. Each swap changes d by at
most κ |Ad| in the Euclidean norm (`Bond.swap_cost`), so ε = κ Σ_n n (n - 1) |g_n| / 4, where g_n
is the part of g on words of n letters.

That is a proof in exact arithmetic. Rounding is covered by an allowance, not by intervals.
"""

from __future__ import annotations

import numpy as np

from .._checks import Array
from .bond import LEAK
from .solve import Form


def certified(
    dual: Form, x_dual: Array, upper: float, x: Array | float = 0.0
) -> tuple[float, float]:
    """A lower bound on D from any `x_dual`, and by how much a full solve could raise it.

    `upper` is the value of the problem with all rows at `x`.
    """
    bond, length = dual.bond, dual.clusters.words.length
    value, g = dual.evaluate(x_dual)
    distance = max(upper - value + 2 * float(np.sum((x - x_dual) * g)), 0.0) + bond.rounding
    # An unknown stands for two words, with g / 2 on each.
    norms = np.sqrt(np.bincount(length, g * g) / 2)
    n = np.arange(len(norms))
    unsolved = bond.swap_cost * float(np.sum(n * (n - 1) / 4 * norms))
    # Rounding also leaves divergence that g does not show, in proportion to the flow: that is at
    # most √D_0 on the shortest words, and of the size of r - y on the others.
    hidden = (
        bond.swap_cost * LEAK * (np.sqrt(bond.d0) / 8 + len(norms) ** 2 * np.sqrt(distance) / 64)
    )
    lower = upper - (np.sqrt(distance) + unsolved + hidden) ** 2 - bond.rounding
    return (float(lower) if lower > 0 else 0.0), float(
        unsolved * (2 * np.sqrt(distance) + unsolved)
    )
