"""What the paper prints in Sections I to III and Appendices B and C, misprints included.

Nothing is computed from these formulas: they are what the derivations are checked against.
A relation is stored as its left side minus its right side, unless its docstring says otherwise.
"""

from __future__ import annotations

from itertools import product
from typing import Any, NamedTuple

import sympy as sp

lam, rho, a = sp.symbols("lambda rho a", positive=True)
p10, p11, p20, p21 = sp.symbols("p_10 p_11 p_20 p_21", positive=True)


def _series(*coefficients: int) -> sp.Expr:
    return sum(c * lam**power for power, c in enumerate(coefficients))


# Section I: (D, σ).
FREE_WALKERS = (1, 2 * rho)
SIMPLE_EXCLUSION = (1, 2 * rho * (1 - rho))

# Section II. The last two formulas keep a as a symbol.
A_FROM_RATES = p11 / p20
MISANTHROPE = p20 - (p21 + p10)
ROOT = sp.sqrt(1 - (1 - 4 * a) * rho * (2 - rho))
FUGACITY = 2 * rho / (1 - rho + ROOT)
COMPRESSIBILITY = rho * (2 - rho) * ROOT / (1 + ROOT)


def detailed_balance(p: Any, w: Any, r: int, s: int) -> sp.Expr:
    """The condition for the hop (r, s), as printed. Outside their range `p` and `w` give 0."""
    return p[r, s] * w[r] * w[s] - p[r + 1, s - 1] * w[s - 1] * w[r + 1]


# Section III, for general rates.
_Z = 1 + lam + A_FROM_RATES * lam**2
V = p21 + p10 + p20 + (p21 + 2 * p11 * lam + p10 * A_FROM_RATES * lam**2) / _Z
D0 = ((p10 + 2 * p11 * lam + a * p21 * lam**2) / (1 + 4 * a * lam + a * lam**2)).subs(
    a, A_FROM_RATES
)
D2 = D0 - 2 * (p21 + p10 - p20) ** 2 * lam**2 / ((1 / A_FROM_RATES + 4 * lam + lam**2) * V * _Z)
DEGREES = {3: (8, 6), 4: (30, 28)}  # of A and B, by order
LARGEST_COEFFICIENT = 10**24  # "of the order of", at order 4
FIFTH_STEP = 1e-5  # what D_4 - D_5 is said to stay below
WORST_FUGACITY, WORST_DENSITY = 2.81, 1.38  # in the caption of Fig. 6


def sites_in_q(n: int) -> list[int]:
    """The first two and the last two of the sites said to appear in Q."""
    return [-n + 1, -n, n - 1, n]


def first_order_excess(f: Any) -> sp.Expr:
    """<Q(f)> - 2 <p> for f on one site."""
    return (f[0] - 2 * f[1] + f[2]) ** 2 * 4 * lam**2 * p11 / _Z**2


def mean_q(p: Any, w: Any, f: Any, *, signs: tuple[int, int] = (1, -1)) -> sp.Expr:
    """The sum over ε = ±1 that is printed for <Q(f)> at orders 1, 2 and 3."""
    n, terms = len(f.shape), []
    for tau in product(range(3), repeat=2 * n):
        r, s = tau[n - 1], tau[n]
        if r > 0 and s < 2:
            hopped = (*tau[: n - 1], r - 1, s + 1, *tau[n + 1 :])
            change = sum(f[hopped[j : j + n]] - f[tau[j : j + n]] for j in range(n + 1))
            weight = p[r, s] * sp.prod(w[t] for t in tau)
            terms += [weight * (sign - change) ** 2 for sign in signs]
    return sp.Add(*terms)


def homogeneous_2(f: Any, *, corrected: bool = False) -> list[sp.Expr]:
    """The four homogeneous relations at order 2; the correction restores f_01 and f_02."""
    f10, f20 = (f[1, 0] + f[0, 1], f[2, 0] + f[0, 2]) if corrected else (f[1, 0], f[2, 0])
    return [
        f20 - 2 * f[1, 1],
        f10 - f[0, 0] - f[1, 1],
        f[2, 2] + f[0, 0] - 2 * f[1, 1],
        f[2, 1] + f[1, 2] + f10 - f20 - 2 * f[1, 1],
    ]


def inhomogeneous_2(f: Any) -> sp.Expr:
    """The fifth relation at order 2."""
    return f[1, 2] + f[0, 1] - f[0, 2] - f[1, 1] - (p21 + p10 - p20) / V


class Example(NamedTuple):
    """The results printed for one set of rates."""

    a: sp.Expr
    D0: sp.Expr
    D0_of_density: sp.Expr
    D2: sp.Expr
    A: sp.Expr
    B: sp.Expr
    A_i: tuple[sp.Expr, ...]

    @property
    def D3(self) -> sp.Expr:
        return self.A / self.a / ((1 / self.a + 4 * lam + lam**2) * self.B)


PARTICLE_UNIFORM = Example(
    a=sp.Rational(1, 2),
    D0=2 * (1 + lam) ** 2 / _series(2, 4, 1),
    D0_of_density=(1 + rho + sp.sqrt(1 + 2 * rho - rho**2)) / (2 * sp.sqrt(1 + 2 * rho - rho**2)),
    D2=2 * _series(7, 21, 23, 13, 3) / (_series(2, 4, 1) * _series(7, 7, 3)),
    A=_series(2870, 16194, 40422, 59250, 56100, 35274, 14410, 3499, 385),
    B=_series(2870, 10454, 17064, 15772, 8707, 2729, 385),
    A_i=(
        _series(70, 164, 175, 95, 24),
        _series(148, 340, 336, 164, 35),
        _series(350, 960, 1039, 527, 105),
        _series(50, 106, 97, 45, 10),
    ),
)
SITE_UNIFORM = Example(
    a=sp.Integer(1),
    D0=(1 + lam) ** 2 / _series(1, 4, 1),
    D0_of_density=(2 + sp.sqrt(1 + 6 * rho - 3 * rho**2)) / (3 * sp.sqrt(1 + 6 * rho - 3 * rho**2)),
    D2=_series(4, 13, 16, 13, 4) / (_series(1, 4, 1) * _series(4, 5, 4)),
    A=_series(225, 1428, 4140, 7396, 8886, 7396, 4140, 1428, 225),
    B=_series(225, 978, 2079, 2620, 2079, 978, 225),
    A_i=(
        _series(15, 42, 64, 50, 21),
        _series(21, 50, 64, 42, 15),
        3 * (1 + lam) ** 2 * _series(15, 22, 15),
        -3 * (1 + lam) ** 4,
    ),
)


def balance_3(p: Any, w: Any) -> list[sp.Expr]:
    """Appendix B: the detailed-balance relations of the 3-GEP."""
    return [
        p[2, 0] * w[2] * w[0] - p[1, 1] * w[1] ** 2,
        p[3, 0] * w[3] * w[0] - p[1, 2] * w[1] * w[2],
        p[3, 1] * w[3] * w[1] - p[2, 2] * w[2] ** 2,
    ]


def coefficients_3(p: Any) -> tuple[sp.Expr, sp.Expr]:
    """Appendix B: a_2 and a_3."""
    return p[1, 1] / p[2, 0], p[1, 1] / p[2, 0] * p[1, 2] / p[3, 0]


def constraint_3(p: Any) -> sp.Expr:
    """Appendix B: what the rates of a 3-GEP must obey."""
    return p[3, 1] * p[1, 2] * p[2, 0] - p[3, 0] * p[2, 2] * p[1, 1]


def homogeneous_3(f: Any, g: Any) -> list[tuple[sp.Expr, ...]]:
    """Appendix C: chains of equal expressions, 13 equations in all, with g_abc = f_abc + f_cba."""
    return [
        (f[0, 2, 0] + f[2, 0, 2], 2 * f[1, 1, 1], f[0, 0, 0] + f[2, 2, 2]),
        (g[0, 0, 1] - g[0, 1, 1], 2 * (f[1, 0, 1] - f[1, 1, 1]), 2 * (f[0, 0, 0] - f[0, 1, 0])),
        (f[1, 1, 1] - f[2, 1, 2], f[1, 2, 1] - f[2, 2, 2], g[1, 2, 2] - 2 * f[2, 2, 2]),
        (f[1, 1, 1] - f[2, 1, 2], g[0, 1, 1] - g[0, 1, 2], g[0, 2, 1] - g[0, 2, 2]),
        (g[0, 0, 1] - f[1, 0, 1], g[0, 0, 2] - f[2, 0, 2], 2 * f[1, 1, 1] - f[2, 2, 2]),
        (f[2, 2, 2] + f[0, 2, 0], g[0, 2, 2]),
        (f[1, 0, 1] + f[2, 0, 2], g[1, 0, 2]),
        (f[1, 1, 1] + f[2, 1, 2], g[1, 1, 2]),
    ]


def inhomogeneous_3(f: Any) -> list[sp.Expr]:
    """Appendix C: the four combinations that equal U_i = A_i Z / B."""
    return [
        f[1, 0, 1] - f[1, 0, 0] + f[2, 0, 0] - f[2, 0, 1],
        f[1, 2, 1] - f[1, 2, 0] + f[2, 2, 0] - f[2, 2, 1],
        f[1, 2, 0] - f[1, 0, 1] + f[2, 0, 1] - f[2, 1, 0] + f[2, 1, 2] - f[2, 2, 2],
        f[1, 1, 1] - f[1, 1, 0] + f[2, 1, 0] - f[2, 1, 1],
    ]
