"""Bounds of a given order: fewer words bound D from above, and fewer rows from below.

    χ D = inf over c of Σ_E |v [E is empty] - G c(E)|².

The words of at most n letters give the paper's D_n. The environments that span at most n sites,
the bond included, give the lower bound of order n. They hold just those words, so both bounds use
one table of clusters, and differ only in the environments that have an empty slot.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array, unwrap
from .._parallel import checked_workers
from ..model import GEP
from . import limits
from .bond import Bond, end_value
from .certificate import certified, has_zero_rate, rational_bound, rational_reach
from .clusters import Clusters
from .solve import VALUE, VECTOR, Form, Map, threads
from .words import Words


def upper_bound(
    model: GEP, rho: ArrayLike, *, order: int, degree: int | None = None, workers: int | None = None
) -> Any:
    """The paper's D_n, with n = `order`, for one density or an array.

    With `degree`, only words whose letters sum to at most that number are used. The bound is then
    a little higher, and reaches far longer words. `workers` caps the threads; the result has the
    same bits for any number. The order is limited by 8 GB of memory: 16 for k = 2.
    """
    degree = None if degree is None else _checks.integer("degree", degree, 2)
    order = limits.fitting_order(limits.reversible(model), order, degree)

    def bound(bond: Bond, clusters: Clusters | None, run: Map) -> float:
        if clusters is None:
            return bond.d0
        form = Form(bond, clusters, bond.pinned, run)
        return form.evaluate(form.minimise(VALUE * bond.d0))[0]

    return unwrap(_over_densities(bound, model, rho, order, degree, workers))


def lower_bound(model: GEP, rho: ArrayLike, *, order: int, workers: int | None = None) -> Any:
    """The lower bound of order n on D, for one density or an array. Orders 0 and 1 give 0.

    What the solver leaves undone is subtracted, with an allowance for rounding, so the result is
    below D even if the solver stalls. That estimate needs positive rates. With a zero rate the
    bound is computed in exact arithmetic, which stops at order 6 for k = 2; a higher order then
    gets that bound and a warning. The other limits are those of `upper_bound`.
    """
    order = limits.fitting_order(limits.reversible(model), order)

    def bound(bond: Bond, clusters: Clusters | None, run: Map) -> float:
        assert clusters is not None
        form = Form(bond, clusters, bond.free, run)
        return certified(form, form.minimise(VECTOR * bond.d0), bond.d0)[0]

    if order < 2:
        checked_workers(workers)
        return unwrap(np.zeros_like(model.compressibility(rho)))
    if not has_zero_rate(model.rate_table):
        return unwrap(_over_densities(bound, model, rho, order, None, workers))
    reach = min(order, rational_reach(model.k))
    values = _over_densities(
        lambda bond, *_: rational_bound(bond, reach), model, rho, 0, None, workers
    )
    if reach < order:
        warnings.warn(
            f"with a zero rate the lower bound needs exact arithmetic, which for k = {model.k} "
            f"reaches order {reach}; that bound is returned in place of order {order}",
            RuntimeWarning,
            stacklevel=2,
        )
    return unwrap(values)


@dataclass(frozen=True, eq=False)
class Minimiser:
    """The trial function that gives D_n. The shape of `rho` stands in front of every array.

    `f[τ_1, ..., τ_n]` is the paper's f, up to terms that drop out of Q. The sum of its translates
    is that of `coefficients[w]` times the product of `letters[w_i, τ_i]`, over words w and places.
    The letters are the orthonormal polynomials of the weights, with positive leading coefficients.
    """

    f: Array
    coefficients: dict[tuple[int, ...], Any]
    letters: Array


def minimiser(model: GEP, rho: ArrayLike, *, order: int, workers: int | None = None) -> Minimiser:
    """The f on n = `order` sites that minimises ⟨Q(f)⟩, for densities strictly between 0 and k.

    Its error is at the level of rounding in the equilibrium mean square, so the value on a very
    rare configuration has fewer digits. f may have two million values in all: order 13 for
    k = 2 and one density.
    """
    order, k = limits.fitting_order(limits.reversible(model), order), model.k
    weights, rates, count = model.weights(rho), model.rate_table, checked_workers(workers)
    shape = weights.shape[:-1]
    if (size := (k + 1) ** order * math.prod(shape)) > limits.MAX_MINIMISER:
        raise ValueError(
            f"order = {order} would need {size:,} values of f for k = {k} and these densities; "
            f"the limit is {limits.MAX_MINIMISER:,}"
        )
    if not weights.all():
        raise ValueError(
            f"rho must lie inside (0, {k}), where no weight vanishes and the letters exist, "
            f"got {np.asarray(rho)[~weights.all(axis=-1)].flat[0]}"
        )
    words, clusters = Words.up_to(k, order), _window(k, order)
    c, letters = np.zeros((*shape, len(words))), np.empty((*shape, k + 1, k + 1))
    with threads(count) as run:
        for i in np.ndindex(shape):
            bond = Bond(rates, weights[i])
            letters[i] = bond.basis / np.sqrt(weights[i])
            if clusters is not None:
                c[i] = _coefficients(bond, clusters, run)
    return _spelled(words, c, letters, order)


def pair_tilt(model: GEP, rho: Array, order: int) -> Array:
    """⟨Ψ [τ_0 = r] [τ_1 = s]⟩ / χ for the minimiser Ψ; only its two-letter words contribute."""
    weights, rates, size = model.weights(rho), model.rate_table, model.k + 1
    tilt, clusters = np.zeros((*weights.shape, size)), _window(model.k, order)
    if clusters is None:
        return tilt
    slots, entries = clusters.origin
    with threads(checked_workers(None)) as run:
        for i in np.ndindex(weights.shape[:-1]):
            bond, c = Bond(rates, weights[i]), np.zeros(size**2)
            c[slots] = _coefficients(bond, clusters, run)[entries >> 1] * (1 - 2 * (entries & 1))
            weighted_letters = bond.basis * np.sqrt(weights[i])
            tilt[i] = weighted_letters.T @ c.reshape(size, size) @ weighted_letters / bond.chi
    return tilt


def _coefficients(bond: Bond, clusters: Clusters, run: Map) -> Array:
    form = Form(bond, clusters, bond.pinned, run)
    return form.minimise(VECTOR * np.sum(form.source**2)) * np.sqrt(bond.chi)


def _spelled(words: Words, c: Array, letters: Array, order: int) -> Minimiser:
    """Put each word at the left of the n sites, and go over from letters to occupations."""
    f, coefficients = np.zeros(c.shape[:-1] + (words.k + 1,) * order), {}
    for ends, value in zip(words.ends.tolist(), np.moveaxis(c, -1, 0), strict=True):
        word = words.spell(ends[0])
        coefficients[word[::-1]], coefficients[word] = unwrap(-value), unwrap(value)
    for word, value in coefficients.items():
        place: Any = (..., *word, *(0,) * (order - len(word)))
        f[place] = value
    for i in np.ndindex(c.shape[:-1]):
        for _ in range(order):
            f[i] = np.tensordot(f[i], letters[i], (0, 0))
    return Minimiser(f, coefficients, letters)


def _window(k: int, order: int, degree: int | None = None) -> Clusters | None:
    """None below order 2, where all words are palindromes."""
    return Clusters.of(Words.up_to(k, order, degree)) if order > 1 else None


def _over_densities(
    bound: Callable[[Bond, Clusters | None, Map], float],
    model: GEP,
    rho: ArrayLike,
    order: int,
    degree: int | None,
    workers: int | None,
) -> Array:
    weights, rates, count = model.weights(rho), model.rate_table, checked_workers(workers)
    values, clusters = np.empty(weights.shape[:-1]), _window(model.k, order, degree)
    with threads(count) as run:
        for i in np.ndindex(values.shape):
            value = end_value(rates, weights[i])
            if value is None:
                bond = Bond(rates, weights[i])
                value = bound(bond, clusters, run) * bond.scale
            values[i] = value
    return values
