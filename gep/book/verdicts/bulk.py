"""Verdicts on Sections I to III and Appendices B and C: equilibrium, and the bounds D_n."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise, product
from typing import Any

import numpy as np
import sympy as sp

from ... import GEP, Ring, distribution, exact_bound, exact_minimiser, lower_bound, upper_bound
from .. import printed_bulk as printed
from ..printed_bulk import a, lam, p10, p11, p21, rho
from ..text import same, scientific
from . import GENERAL, Row, judged, sketch, symbolic_weights

_MISANTHROPE = GEP.misanthrope(p10, p11, p21)
_UNIFORM = GEP.particle_uniform()
_NAMED = [(_UNIFORM, printed.PARTICLE_UNIFORM), (GEP.site_uniform(), printed.SITE_UNIFORM)]


def rows() -> list[Row]:
    """One row for each printed result and figure, in the order of the paper."""
    parts = [_introduction, _model, _first_orders, _second_order, _higher_orders, _steps]
    return [row for part in [*parts, _appendix_b, _appendix_c] for row in part()]


def _chi(model: GEP) -> sp.Expr:
    return lam * model.density(lam).diff(lam)


def _rank(forms: list[sp.Expr], f: Any) -> int:
    return sp.linear_eq_to_matrix(forms, *f.flat)[0].to_DM().rank()


def _vanish(expressions: Any) -> bool:
    return all(same(expression, 0) for expression in expressions)


def _every_minimiser(model: GEP, fugacity: Any, order: int) -> Any:
    """The library's minimiser, plus a general function whose translates sum to nothing new."""
    best = np.array(exact_minimiser(model, fugacity, order=order).tolist())
    h = sp.symarray("h", (3,) * (order - 1))
    number = np.indices(best.shape)[0] * sp.Symbol("beta")
    return best + sp.Symbol("alpha") + number + h[..., None] - h[None, ...]


def _introduction() -> Iterator[Row]:
    # At density 1/2 a site of capacity 20 is full too rarely to matter.
    gases = [(GEP.particle_uniform(20), printed.FREE_WALKERS)]
    gases += [(GEP.site_uniform(1), printed.SIMPLE_EXCLUSION)]
    agree = []
    for gas, (diffusivity, noise) in gases:
        bounds = np.array([bound(gas, 0.5, order=2) for bound in (lower_bound, upper_bound)])
        sigma = 2 * gas.compressibility(0.5) * bounds
        agree += [np.allclose(bounds, diffusivity), np.allclose(sigma, float(noise.subs(rho, 0.5)))]
    paper = r"$D = 1$; $\sigma = 2\rho$ and $2\rho(1 - \rho)$"
    yield judged("I: free walkers, simple exclusion", paper, "the same", "sec-introduction", agree)


def _model() -> Iterator[Row]:
    yield sketch(1, "the hops of the 2-GEP")
    p, w = defaultdict(int, GENERAL.rates), defaultdict(int, enumerate(symbolic_weights(GENERAL)))
    hops = list(GENERAL.rates)
    yield judged(
        "II: detailed balance",
        "$p_{r+1,s-1} W_{s-1} W_{r+1}$ on the right",
        "$p_{s+1,r-1} W_{r-1} W_{s+1}$",
        "sec-model",
        _vanish(printed.detailed_balance(p, w, r, s) for r, s in hops),
        _vanish(p[r, s] * w[r] * w[s] - p[s + 1, r - 1] * w[r - 1] * w[s + 1] for r, s in hops),
    )
    holds = [same(GENERAL.coefficients[2], printed.A_FROM_RATES), _ring_misfit(_UNIFORM) < 1e-9]
    yield judged("II: product measure", "$a = p_{11}/p_{20}$", "the same", "sec-model", holds)

    by_a = GEP({(1, 0): 1, (1, 1): a, (2, 0): 1, (2, 1): 1})
    holds = [
        same(by_a.density(lam).subs(lam, printed.FUGACITY), rho),
        same(_chi(by_a).subs(lam, printed.FUGACITY), printed.COMPRESSIBILITY),
    ]
    yield judged(
        r"II: $\lambda(\rho)$, $\chi(\rho)$", "closed forms", "the same", "sec-model", holds
    )

    density = by_a.density(lam)
    curvature = density * sp.log(lam) + sp.log(symbolic_weights(by_a)[0])
    for _ in range(2):
        curvature = sp.simplify(curvature.diff(lam) / density.diff(lam))
    holds = [same(curvature, 1 / _chi(by_a))]
    yield judged("II: Einstein relation", r"$\sigma = 2\chi D$", "the same", "sec-model", holds)


def _first_orders() -> Iterator[Row]:
    sites = sorted({i - j for j, i in product(range(4), range(1, 4))})  # of f^0..f^3 at n = 3
    ends, listed = [*sites[:2], *sites[-2:]], printed.sites_in_q(3)
    yield judged(
        "III A: the sites in $Q$",
        r"$\tau_{-n+1}, \tau_{-n}, \dots$",
        r"$\tau_{-n+1}, \tau_{-n+2}, \dots$",
        "sec-variational",
        listed == ends,
        [listed[0], listed[1] + 2, *listed[2:]] == ends,
    )
    d0 = exact_bound(GENERAL, lam, order=0)
    holds = [same(d0, printed.D0)]
    for model, paper in _NAMED:
        bound = exact_bound(model, lam, order=0)
        of_density = bound.subs(lam, printed.FUGACITY.subs(a, paper.a))
        holds += [same(bound, paper.D0), same(of_density, paper.D0_of_density)]
    yield judged("III B: $D_0$", "general rates, and two models", "the same", "sec-order-0", holds)

    bounds = [exact_bound(GEP.site_uniform(), lam, order=n) for n in range(5)]
    holds = [same(bound, bound.subs(lam, 1 / lam)) for bound in bounds]
    mirror = r"$D_n(\lambda) = D_n(1/\lambda)$, site-uniform"
    yield judged("III B: mirror symmetry", mirror, r"exact for $n \le 4$", "sec-symmetries", holds)

    yield sketch(2, "the translates for $n = 1$")
    f = sp.symarray("f", 3)
    excess = printed.mean_q(GENERAL.rates, symbolic_weights(GENERAL), f) - 2 * _chi(GENERAL) * d0
    holds = [same(excess, printed.first_order_excess(f))]
    holds += [same(exact_bound(GENERAL, lam, order=1), d0)]
    yield judged("III C: first order", "$D_1 = D_0$", "the same", "sec-order-1", holds)


def _second_order() -> Iterator[Row]:
    yield sketch(3, "the translates for $n = 2$")
    yield judged(
        r"III D, E: $\langle Q \rangle$ written out",
        r"a sum over $\epsilon = \pm 1$",
        r"twice the term $\epsilon = +1$",
        "sec-order-2",
        *([_reaches_minimum(order, signs) for order in (2, 3)] for signs in [(1, -1), (1, 1)]),
    )
    best, f = _every_minimiser(GENERAL, lam, 2), sp.symarray("f", (3, 3))
    yield judged(
        "III D: four homogeneous relations",
        "three have $f_{10}$ or $f_{20}$ alone",
        "$f_{10} + f_{01}$ and $f_{20} + f_{02}$",
        "sec-order-2",
        _vanish(printed.homogeneous_2(best)),
        _vanish(printed.homogeneous_2(best, corrected=True))
        and _rank(printed.homogeneous_2(f, corrected=True), f) == 4,
    )
    holds = [same(printed.inhomogeneous_2(best), 0)]
    yield judged("III D: the fifth relation", "with $V$", "the same", "sec-order-2", holds)

    holds = [same(exact_bound(GENERAL, lam, order=2), printed.D2)]
    holds += [same(exact_bound(model, lam, order=2), paper.D2) for model, paper in _NAMED]
    yield judged("III D: $D_2$", "general rates, and two models", "the same", "sec-order-2", holds)

    d0, d3 = (exact_bound(_MISANTHROPE, lam, order=n) for n in (0, 3))
    holds = [_MISANTHROPE.is_gradient, not GENERAL.is_gradient, same(d0, d3)]
    claim = "gradient, so $D = D_0$"
    yield judged("III D: misanthrope process", claim, "the same", "sec-symmetries", holds)


def _reaches_minimum(order: int, signs: tuple[int, int]) -> bool:
    """Whether the written-out <Q> is 2 χ D_n at the minimiser."""
    f = exact_minimiser(_UNIFORM, 1, order=order)
    value = printed.mean_q(_UNIFORM.rates, symbolic_weights(_UNIFORM, 1), f, signs=signs)
    return same(value, 2 * _chi(_UNIFORM).subs(lam, 1) * exact_bound(_UNIFORM, 1, order=order))


def _higher_orders() -> Iterator[Row]:
    yield sketch(5, "the translates for $n = 3$")
    top, bottom = sp.fraction(exact_bound(GENERAL, lam, order=3))
    holds = [_degrees(top, bottom) == printed.DEGREES[3]]
    holds += [same(exact_bound(model, lam, order=3), paper.D3) for model, paper in _NAMED]
    book = "the same, and general rates"
    yield judged("III E: $D_3$", "degrees 8 and 6; two models", book, "sec-order-3", holds)

    top, bottom = sp.fraction(exact_bound(_UNIFORM, lam, order=4))
    degrees, largest = _degrees(top, bottom), float(sp.Poly(top, lam).primitive()[1].max_norm())
    yield judged(
        "III E: the size of $D_4$",
        "degrees 30 and 28; coefficients near $10^{24}$",
        f"{degrees[0]} and {degrees[1]}; up to {scientific(largest)}",
        "sec-order-3",
        degrees == printed.DEGREES[4] and 0.3 < largest / printed.LARGEST_COEFFICIENT < 3,
    )


def _degrees(top: sp.Expr, bottom: sp.Expr) -> tuple[int, int]:
    """Those of A and B; the denominator of D_n is B times a quadratic."""
    return sp.degree(top, lam), sp.degree(bottom, lam) - 2


def _steps() -> Iterator[Row]:
    densities = np.linspace(0, 2, 201)[1:-1]
    bounds = np.array([upper_bound(_UNIFORM, densities, order=n) for n in range(1, 7)])
    steps = -np.diff(bounds, axis=0)  # for n = 2..6
    peaks, where = steps.max(axis=1), densities[steps.argmax(axis=1)]
    gains = peaks[:-1] / peaks[1:]
    yield judged(
        "Fig. 4, curves",
        "$D_0 > D_2 > D_3$",
        f"apart by up to {peaks[0]:.3f} and {peaks[1]:.4f}",
        "fig-4a",
        steps[:2] > 0,
    )
    yield judged(
        "Fig. 6a",
        "$D_4$ and $D_5$ differ by less than $10^{-5}$",
        f"by at most {scientific(peaks[3])}",
        "fig-6a",
        peaks[3] < printed.FIFTH_STEP,
    )
    yield judged(
        "Fig. 6b",
        r"of those shown, worst at $\lambda = 2.81$, $\rho = 1.38$",
        rf"the sixth step peaks at $\rho = {where[-1]:.2f}$",
        "fig-6b",
        abs(np.array([where[-1], _UNIFORM.density(printed.WORST_FUGACITY)]) - printed.WORST_DENSITY)
        < 0.015,  # the grid's spacing, and the paper's rounding
    )
    yield judged(
        "I: the gain per order",
        "an order of magnitude",
        ", ".join(f"{gain:.0f}" for gain in gains) + " for $n = 3$ to 6, and falling",
        "sec-steps",
        np.round(np.log10(gains)) == 1,
    )


def _ring_misfit(model: GEP) -> float:
    """How far ln P on a small ring is from the best sum of one-site terms."""
    tau, probability = distribution(Ring(model, 5, 2 * model.k))
    counts, log_p = (tau[:, :, None] == np.arange(model.k + 1)).sum(axis=1), np.log(probability)
    return float(np.std(log_p - counts @ np.linalg.lstsq(counts, log_p)[0]))


def _appendix_b() -> Iterator[Row]:
    hops = product(range(1, 4), range(3))
    p = {(r, s): sp.Symbol(f"p_{r}{s}", positive=True) for r, s in hops}
    obeying = GEP(p | {(3, 1): sp.solve(printed.constraint_3(p), p[3, 1])[0]})
    uniform = GEP.particle_uniform(3)
    yield judged(
        "App. B: the 3-GEP",
        "a product measure if $p_{31} p_{12} p_{20} = p_{30} p_{22} p_{11}$",
        "the same, and only then",
        "app-b",
        [
            not GEP(p).has_product_measure,
            _vanish(printed.balance_3(obeying.rates, symbolic_weights(obeying))),
            *map(same, obeying.coefficients[2:], printed.coefficients_3(p)),
            _ring_misfit(uniform) < 1e-9 < _ring_misfit(GEP({**uniform.rates, (3, 1): 1})),
        ],
    )


def _appendix_c() -> Iterator[Row]:
    def homogeneous(f: Any) -> list[sp.Expr]:
        return [x - y for chain in printed.homogeneous_3(f, f + f.T) for x, y in pairwise(chain)]

    f, best = sp.symarray("f", (3, 3, 3)), [_every_minimiser(model, lam, 3) for model, _ in _NAMED]
    holds = [_vanish(homogeneous(minimiser)) for minimiser in best]
    holds += [_rank(homogeneous(f) + printed.inhomogeneous_3(f), f) == 17]
    yield judged("App. C: homogeneous relations", "13 of 17", "the same", "app-c", holds)

    holds = [_vanish(printed.inhomogeneous_3(exact_minimiser(_MISANTHROPE, lam, order=3)))]
    for (model, paper), minimiser in zip(_NAMED, best, strict=True):
        expected = [polynomial / paper.B / symbolic_weights(model)[0] for polynomial in paper.A_i]
        holds += map(same, printed.inhomogeneous_3(minimiser), expected)
    claim = r"$U_i = \mathcal A_i Z / \mathcal B$, for three models"
    yield judged("App. C: the other four", claim, "the same", "app-c", holds)
