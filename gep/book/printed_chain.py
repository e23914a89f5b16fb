"""What the paper prints in Section IV and Appendices A, D, E and F, misprints included.

Nothing is computed from these formulas: they are what the derivations are checked against.
"""

from __future__ import annotations

from typing import Any

import sympy as sp

from .printed_bulk import ROOT, lam, p10, p11, p20, p21

THETA = p21 + p10 - p20

# Section IV.
PROFILE_GAP = 0.004  # what |ρ - ρ^0| is said to stay below at L = 1024
KAPPA_OVER_OMEGA = (-1 / ROOT, 2 / ROOT, -1 / ROOT)

# Appendix A: the exponents of the decay of the ones (p_20 = 0) and of the twos (p_11 = 0).
ONES_EXPONENT, TWOS_EXPONENT = 0.5, 0.25

# Appendix D: the rates at the left end, by the occupation of site 1.
_Z = 1 + lam + p11 / p20 * lam**2
ALPHA = ((p10 * lam + p11 * lam**2) / _Z, (p11 * lam + p21 * p11 / p20 * lam**2) / _Z, 0)
GAMMA = (0, (p10 + p11 * lam) / _Z, (p20 + p21 * lam) / _Z)
ALPHA_FULL, BETA_EMPTY = (p20, p21, 0), (0, p10, p20)


def indicators(t: Any) -> list[sp.Expr]:
    """Appendix E: [τ = 0], [τ = 1] and [τ = 2] as polynomials."""
    return [(1 - t) * (2 - t) / 2, t * (2 - t), t * (t - 1) / 2]


def current(t: Any, u: Any) -> sp.Expr:
    """Appendix E: the current from a site with t particles to one with u."""
    return (t - u) * (2 * p10 * (2 - t - u) + p20 * (t + u - 1) + THETA * t * u) / 2


def observables(t: Any, u: Any) -> list[sp.Expr]:
    """Appendix E: N_1, N_2 and N_3."""
    return [(t - u) * (2 - t - u), (t - u) * (t + u - 1) / 2, (t - u) * t * u / 2]


def kappa_terms(kappa_r: Any, kappa_s: Any, x: Any, eps: Any) -> sp.Expr:
    """Appendix F: what the κ are said to add to Y^rs - Y^sr, with ε = 1 / L."""
    return eps * (kappa_r(x) * kappa_s(x + eps) - kappa_s(x) * kappa_r(x + eps))
