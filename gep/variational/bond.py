"""The local operator: what one hop does to the two letters on its bond.

With one row for each hop (r, s) and one column for each slot (a, b),

    v[rs] = √(p_rs W_r W_s / χ),    G[rs, ab] = √(p_rs W_r W_s) [e_a(r-1) e_b(s+1) - e_a(r) e_b(s)],

and D = min over x of Σ_E |v [E is empty] - G x(E)|², where x = c / √χ. Detailed balance turns G
into √p_(s+1,r-1) U[a,r-1] U[b,s+1] - √p_rs U[a,r] U[b,s] with the orthogonal matrix
U[a,r] = √W_r e_a(r). Nothing in that form is large or small, however near ρ is to 0 or k.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._checks import Array

EPSILON = float(np.finfo(float).eps)
LEAK = 64 * EPSILON  # a singular value of an orthonormal basis below this is a rounded zero


def end_value(rates: Array, weights: Array) -> float | None:
    """D if the lattice is empty or full: the rate of a lone particle, or of a lone hole."""
    if not weights[1:].any():
        return float(rates[1, 0])
    return None if weights[:-1].any() else float(rates[-1, -2])


class Bond:
    """G and v for a table of rates and the weights W, in units of the largest rate, `scale`."""

    def __init__(self, rates: Array, weights: Array) -> None:
        self.k, self.scale, self.weights = len(weights) - 1, float(rates.max()), weights
        self.rates, self.root_rates = rates, np.sqrt(rates / self.scale)
        root, r = np.sqrt(weights), np.arange(self.k + 1)
        self.chi = float(np.sum(np.triu(np.outer(weights, weights) * (r[:, None] - r) ** 2)))
        self.v = (self.root_rates * np.outer(root, root))[1:, :-1].ravel() / np.sqrt(self.chi)
        self.d0 = float(np.sum(self.v**2))
        # Allowance for rounding in a bound. A test holds it against exact arithmetic.
        self.rounding = 16 * self.k * EPSILON * self.d0

    @cached_property
    def basis(self) -> Array:
        """U, by QR of Newton's polynomials; their nodes go by weight, so the matrix is graded."""
        nodes = np.argsort(-self.weights, kind="stable")
        factors = np.column_stack([np.ones(self.k + 1), nodes[:, None] - nodes[:-1]])
        root = np.sqrt(np.maximum(self.weights[nodes], 1e-300))
        q, r = np.linalg.qr(root[:, None] * factors.cumprod(axis=1) / root)
        return (q * np.sign(np.diag(r)))[np.argsort(nodes)].T

    @cached_property
    def g(self) -> Array:
        """G, shape (k², (k+1)²)."""
        u, p = self.basis, self.root_rates[1:, :-1]
        after = np.einsum("sr,ar,bs->rsab", p, u[:, :-1], u[:, 1:])
        before = np.einsum("rs,ar,bs->rsab", p, u[:, 1:], u[:, :-1])
        return (after - before).reshape(self.k**2, -1)

    @cached_property
    def gram(self) -> Array:
        """GᵀG."""
        return np.einsum("ia,ib->ab", self.g, self.g)

    @cached_property
    def source(self) -> Array:
        """Gᵀv."""
        return np.einsum("ia,i->a", self.g, self.v)

    def pinned(self, slots: NDArray[np.intp]) -> Array:
        """GᵀG on each row of `slots`, with the words of the other slots held at zero."""
        return self.gram[slots[:, :, None], slots[:, None, :]]

    def free(self, slots: NDArray[np.intp]) -> Array:
        """GᵀG on each row of `slots`, minimised over the words of the other slots.

        This is GᵀΠG, where Π drops every combination of rows that an absent word can change.
        It is computed from the dual side: a divergence that lives on `slots` alone must be
        orthogonal to the null vectors of G, and costs the inverse of GᵀG. Needs positive rates.
        """
        width = slots.shape[1]
        if width == len(self.gram) - 1:
            return self.pinned(slots)
        null, inverse = self._inverse
        u, s, _ = np.linalg.svd(null[slots])
        allowed = np.arange(width) >= np.sum(s > LEAK, axis=1, keepdims=True)
        u = u * allowed[:, None, :]
        cost = u.mT @ inverse[slots[:, :, None], slots[:, None, :]] @ u
        return u @ np.linalg.solve(cost + np.eye(width) * ~allowed[:, None, :], u.mT)

    @cached_property
    def swap_cost(self) -> float:
        """The least κ with |x_ab - x_ba| <= κ |G x|, the left side summed in squares over slots."""
        swapped = np.arange(len(self.gram)).reshape(self.k + 1, -1).T.ravel()
        inverse = self._inverse[1]
        odd = inverse - inverse[swapped]
        return float(np.sqrt(np.linalg.eigvalsh(odd - odd[:, swapped])[-1]))

    @cached_property
    def _inverse(self) -> tuple[Array, Array]:
        """The null vectors of G, and the pseudo-inverse of GᵀG, rounded upwards."""
        norms = np.linalg.norm(self.g, axis=1)
        u, s, vt = np.linalg.svd(self.g / norms[:, None])  # equal rows keep slow hops accurate
        root = vt[: len(s)].T / s @ u.T / norms
        inverse = root @ root.T
        return vt[len(s) :].T, inverse + LEAK * np.trace(inverse) * np.eye(len(inverse))
