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

That is a proof in exact arithmetic. Rounding is covered by an allowance, not by intervals. With a
zero rate some swaps are impossible and κ is infinite; rational arithmetic then takes over.
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from .._checks import Array
from . import limits
from .bond import LEAK, Bond
from .solve import Form

MAX_RATIONAL = 220  # unknowns
MAX_RATIONAL_K = 6


def certified(
    dual: Form, x_dual: Array, upper: float, x: Array | float = 0.0
) -> tuple[float, float]:
    """A lower bound on D from any `x_dual`, and about how much a full solve would add to it.

    `upper` is the value at `x` of the problem with all rows.
    """
    bond, length = dual.bond, dual.clusters.words.length
    value, g = dual.evaluate(x_dual)
    # An unknown stands for two words, with g / 2 on each.
    left_over = np.sqrt(np.bincount(length, g**2) / 2)
    size = np.sqrt(2 * np.bincount(length, x_dual**2))
    n = np.arange(len(size))
    # Rounding hides some divergence, which grows with the n + 1 placements of a word.
    hidden = LEAK * (n * size + (n == 2) * np.sqrt(bond.d0))
    cost = bond.swap_cost * n * (n - 1) / 4
    unsolved, rounded = np.sum(cost * left_over), np.sum(cost * hidden)
    squared = upper - value + 2 * np.sum((x - x_dual) * g)
    distance = np.sqrt(max(squared, 0) + LEAK * np.sum(n * size**2))
    lower = upper - (distance + unsolved + rounded) ** 2 - bond.rounding
    return float(lower if lower > 0 else 0), float(unsolved * (2 * distance + unsolved))


def has_zero_rate(rates: Array) -> bool:
    """Whether a hop is forbidden, so that `certified` does not apply."""
    return not rates[1:, :-1].all()


def rational_reach(k: int) -> int:
    """The highest order at which `rational_bound` takes no more than seconds."""
    most = MAX_RATIONAL if k <= MAX_RATIONAL_K else 0
    return next(n for n in range(1, 99) if limits.unknowns(k, n + 1) > most)


def rational_bound(bond: Bond, order: int) -> float:
    """The exact lower bound for the very floats of `bond`, less the allowance for rounding."""
    from .algebra import ExactProblem

    if order < 2:
        return 0.0
    rates = {(r + 1, s): Fraction(p) for (r, s), p in np.ndenumerate(bond.rates[1:, :-1])}
    weights = [Fraction(max(w, 1e-300)) for w in bond.weights]
    exact = ExactProblem(rates, weights, 1).bound(order, lower=True)
    return max(float(exact) / bond.scale - bond.rounding, 0.0)
