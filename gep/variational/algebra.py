"""The variational problem in exact arithmetic, on the clusters of the floating-point solver.

The letters are the monic orthogonal polynomials of the weights, which need no square roots. An
environment then counts with the product of the squared norms of its letters.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import accumulate, product
from operator import add, mul
from typing import Any

import numpy as np
import sympy

from . import rational
from .words import Words


class ExactProblem:
    """⟨Q⟩ / 2χ for SymPy rates p_rs, coefficients a_r and fugacity λ."""

    def __init__(self, rates: Mapping[tuple[int, int], Any], a: Sequence[Any], lam: Any) -> None:
        self.k = k = len(a) - 1
        terms = [sympy.sympify(a[r]) * lam**r for r in range(k + 1)]
        given = [*map(sympy.Integer, range(k + 1)), *terms, *map(sympy.sympify, rates.values())]
        numbers, self._to_sympy = rational.field(given)
        tau, terms = numbers[: k + 1], numbers[k + 1 : 2 * k + 2]
        self._zero, self._one = tau[:2]
        weights = np.array(terms) / reduce(add, terms)
        self._letters, self._norms = _monic_letters(np.array(tau), weights)
        p = dict(zip(rates, numbers[2 * k + 2 :], strict=True))
        # One conductance for a hop and its reverse, also if rounded rates are a little off balance.
        self._flux = {(r, s): p[r, s] * weights[r] * weights[s] for r, s in p if r > s}
        self._flux |= {(s + 1, r - 1): flux for (r, s), flux in self._flux.items()}

    def bound(self, order: int, *, lower: bool) -> Any:
        """D_n, or the lower bound of that order."""
        if order < 2:
            least = self._zero if lower else reduce(add, self._flux.values())
        else:
            least = rational.minimum(self._form(Words.up_to(self.k, order), lower), self._one)
        return self._to_sympy(least / self._norms[1])

    def minimiser(self, order: int) -> Any:
        """The f on `order` sites that gives D_n, as a SymPy array."""
        f = np.full((self.k + 1,) * order, self._zero)
        if order >= 2:
            words = Words.up_to(self.k, order)
            x = rational.solution(self._form(words, False), self._one)
            for c, ends in zip(x[1:], words.ends[np.not_equal(*words.ends.T)], strict=True):
                word, mirror = (words.spell(node) + (0,) * order for node in ends)
                f[word[:order]], f[mirror[:order]] = c, -c
            for _ in range(order):
                f = np.tensordot(f, self._letters, (0, 0))
        return sympy.Array([self._to_sympy(value) for value in f.flat], f.shape)

    def _local(self) -> Any:
        """The sum over hops of flux (x_0 - Σ_ab x_ab ∇e_a e_b)², with x_0 in the unused slot 0."""
        e, total = self._letters, np.full(((self.k + 1) ** 2,) * 2, self._zero)
        for (r, s), flux in self._flux.items():
            row = (np.outer(e[:, r], e[:, s]) - np.outer(e[:, r - 1], e[:, s + 1])).ravel()
            row[0] = self._one
            total += np.outer(row * np.array(flux), row)
        return total

    def _form(self, words: Words, lower: bool) -> rational.Matrix:
        """The matrix of ⟨Q⟩ / 2 in x_0 = 1 and the coefficients of the words but palindromes."""
        table, local = words.table(), self._local()
        moves = ~table.vanishes[: table.clusters]
        every_slot = len(local) - 1 - (self.k == 1)  # no hop changes 11 if k = 1
        unknown, groups = np.cumsum(moves), table.groups().filled(every_slot if lower else 1)
        start, environments, _, slots, entries, _ = groups
        form = [[self._zero] * (unknown[-1] + 1) for _ in range(unknown[-1] + 1)]
        for e, (left, right) in enumerate(table.environments.keys[environments].tolist()):
            filled = [(int(slots[p]), *divmod(entries[p], 2)) for p in range(*start[e : e + 2])]
            terms = [(s, unknown[w], minus) for s, w, minus in filled if moves[w] or w == 0]
            norms = [self._norms[a] for a in words.spell(left) + words.spell(right)]
            weight = reduce(mul, norms, self._one if left == right else self._one + self._one)
            for (s, i, minus_i), (t, j, minus_j) in product(terms, terms):
                form[i][j] += (weight if minus_i == minus_j else -weight) * local[s, t]
        return form


def _monic_letters(tau: Any, weights: Any) -> tuple[Any, list[Any]]:
    """The values [a, r] of the monic orthogonal polynomials, and their squared norms."""
    letters: list[Any] = []
    norms: list[Any] = []
    for power in accumulate([tau] * (len(tau) - 1), mul, initial=np.full(len(tau), tau[1])):
        letter = power
        for earlier, norm in zip(letters, norms, strict=True):
            letter = letter - earlier * np.array(np.sum(weights * power * earlier) / norm)
        letters.append(letter)
        norms.append(np.sum(weights * letter * letter))
    return np.array(letters), norms
