"""A lattice and the rates of its hops, in detailed balance with one product measure.

With one-site weights a_r λ^r and u_r = a_r / a_(r-1), a hop from a site with r to one with t - 1,
and the hop that undoes it, must obey  forward u_r = backward u_t  whatever the other sites hold.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from ..model import GEP, _checked_k, _hops, ratios_along_tree, rounding_of
from .geometry import Lattice, Sites, frozen, tidy
from .rule import MAX_STATES, NOISE, Hop, Site, picture, too_wide, trace
from .symmetry import Symmetry, isometries

SAME_RATE = 3e-15  # a symmetry may change a rate, and so D, by this share: less than bounds allow

_named = cache(Lattice)


@dataclass(frozen=True, eq=False)
class Bond:
    """One undirected bond. `window` (w, d+1) lists source, target and the other sites that count.

    `forward` and `backward`, of shape (k+1,) * w, are the rates along `step` and against it, by
    the occupations of the window before the hop.
    """

    window: Sites
    step: Array
    forward: Array
    backward: Array


class LatticeGas:
    """Particles that hop between the neighbours of a `lattice`, a `Lattice` or the name of one.

    `rule` gives the rate of each directed hop. It is a `GEP`, or a function of one `Hop`; by
    default every rate is 1. A site holds up to `k` particles: by default 1, or the GEP's k.

    A function is called now, once for each state of what it reads, and is not kept. The sites on
    which a bond's rates depend may have 4096 states, which is twelve sites for k = 1. The rates
    must be in detailed balance with a product measure that is the same on every site.
    """

    def __init__(
        self,
        lattice: Lattice | str,
        rule: GEP | Callable[[Hop], Any] | None = None,
        *,
        k: int | None = None,
    ) -> None:
        if not isinstance(lattice, Lattice | str):
            raise TypeError(f"lattice must be a name or a gep.Lattice, got {lattice!r}")
        self.lattice = _named(lattice) if isinstance(lattice, str) else lattice
        self.k = _checked_k(k) if k is not None else rule.k if isinstance(rule, GEP) else 1
        rule = GEP.site_uniform(self.k) if rule is None else rule
        self._uniform = isinstance(rule, GEP)
        if isinstance(rule, GEP):
            self.equilibrium, p = rule, _checked_table(rule, self.k)
            bonds = [Bond(ends, step, p, p.T) for ends, step in _links(self.lattice)]
        elif callable(rule):
            bonds = [_traced(rule, self.lattice, self.k, *link) for link in _links(self.lattice)]
            self.equilibrium = _balance(self.lattice, self.k, bonds)
        else:
            raise TypeError(
                f"rule must be a GEP or a function of one hop, like lambda hop: 1, got {rule!r}"
            )
        self.bonds = tuple(Bond(*map(frozen, vars(b).values())) for b in bonds if b.forward.any())

    def weights(self, rho: ArrayLike) -> Array:
        """The one-site probabilities W_0..W_k, along a last axis."""
        return self.equilibrium.weights(rho)

    def compressibility(self, rho: ArrayLike) -> Any:
        """χ(ρ), the variance of the occupation of a site."""
        return self.equilibrium.compressibility(rho)

    @cached_property
    def symmetries(self) -> tuple[Symmetry, ...]:
        """The symmetries of lattice and rates together, modulo the periods; the identity first."""
        hops = {}
        for bond in self.bonds:
            back = bond.window[[1, 0, *range(2, len(bond.window))]]
            for window, table in (bond.window, bond.forward), (back, bond.backward.swapaxes(0, 1)):
                key, order = _canonical(window)
                hops[key] = table.transpose(order)

        def keeps(symmetry: Symmetry, bond: Bond) -> bool:
            key, order = _canonical(symmetry(bond.window))
            table = bond.forward.transpose(order)  # detailed balance then keeps `backward` too
            return key in hops and bool(np.all(abs(hops[key] - table) <= SAME_RATE * table))

        return tuple(g for g in isometries(self.lattice) if all(keeps(g, b) for b in self.bonds))

    def _key(self) -> tuple[Any, ...]:
        arrays = (array for b in self.bonds for array in (b.window, b.forward, b.backward))
        return self.lattice, self.k, *(array.tobytes() for array in arrays)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LatticeGas) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        lattice = repr(self.lattice)
        if lattice == f"Lattice({self.lattice.name!r})":
            lattice = repr(self.lattice.name)
        if self._uniform:
            simple = self.equilibrium == GEP.site_uniform(1)
            return f"LatticeGas({lattice}{'' if simple else f', {self.equilibrium}'})"
        tables = [table for b in self.bonds for table in (b.forward[1:, :-1], b.backward[:-1, 1:])]
        return (
            f"LatticeGas({lattice}, <rates from {min(map(np.min, tables)):.4g} to "
            f"{max(map(np.max, tables)):.4g} that read {max(map(np.ndim, tables))} sites>, "
            f"k={self.k})"
        )


def as_gas(model: GEP | LatticeGas) -> LatticeGas:
    """A gas as it is, and a GEP as its gas on the chain."""
    _checks.instance("model", model, GEP, LatticeGas)
    return LatticeGas("chain", model) if isinstance(model, GEP) else model


def reversible(model: GEP) -> GEP:
    """`model`, if it is a GEP with a product measure in which something moves."""
    _checks.instance("model", model, GEP).coefficients  # noqa: B018 (names the broken relation)
    if all(rate == 0 for rate in model.rates.values()):
        raise ValueError(f"every rate of {model} is 0, so nothing moves; give a positive rate")
    return model


def is_single_file(gas: LatticeGas) -> bool:
    """Whether particles keep their order: one to a site, and no site with more than two bonds."""
    ends = np.concatenate([bond.window[:2, -1] for bond in gas.bonds])
    return gas.k == 1 and bool(np.bincount(ends).max() <= 2)


def _checked_table(model: GEP, k: int) -> Array:
    if model.k != k:
        raise ValueError(f"k = {k} is not the capacity of {model}, which is {model.k}; leave k out")
    return reversible(model).rate_table


def _links(lattice: Lattice) -> Iterator[tuple[Sites, Array]]:
    """The ends and the step of each bond of a cell, pointing to the later of its two sites."""
    for i in range(len(lattice.sites)):
        source = [0] * len(lattice.periods) + [i]
        for target in lattice.neighbours(source).tolist():
            if target > source:
                start, end = lattice.position([source, target])
                yield np.array([source, target]), tidy(end - start)


def _traced(rule: Callable[[Hop], Any], lattice: Lattice, k: int, ends: Sites, step: Array) -> Bond:
    source, target = map(tuple, ends.tolist())
    traces = trace(rule, lattice, k, source, target), trace(rule, lattice, k, target, source)
    window = [source, target, *sorted({site for sites, _ in traces for site in sites[2:]})]
    if len(window) > 2 and (k + 1) ** len(window) > MAX_STATES:
        raise too_wide(lattice, k, window)

    def spread(sites: list[Site], table: Array) -> Array:
        axes = [window.index(site) for site in sites]
        shape = [k + 1 if site in sites else 1 for site in window]
        return table.transpose(np.argsort(axes)).reshape(shape) + np.zeros((k + 1,) * len(window))

    return Bond(np.array(window), step, *(spread(*traced) for traced in traces))


def _canonical(window: Sites) -> tuple[bytes, list[int]]:
    """A key for a directed window up to translation, and the order of its sites in that key."""
    order = [0, 1, *sorted(range(2, len(window)), key=window.tolist().__getitem__)]
    return (window[order] - [*window[0, :-1], 0]).tobytes(), order


def _balance(lattice: Lattice, k: int, bonds: list[Bond]) -> GEP:
    """A GEP with the weights that the rates fix. Rates that are 0 but for rounding become 0."""
    if not any(bond.forward.any() or bond.backward.any() for bond in bonds):
        raise ValueError("every rate of the rule is 0, so nothing moves; give a positive rate")
    # Axes: r - 1, t - 1, then the other sites, all before the forward hop.
    pairs = [(bond.forward[1:, :-1], bond.backward[:-1, 1:]) for bond in bonds]
    u = _ratios(k, pairs)
    for bond, (forth, back) in zip(bonds, pairs, strict=True):
        others = tuple(range(2, forth.ndim))
        left = forth * np.expand_dims(np.nan_to_num(u, nan=1)[:, None], others)
        right = back * np.expand_dims(np.nan_to_num(u, nan=1)[None, :], others)
        larger = np.maximum(left, right)
        noise = NOISE * larger.max(axis=others, keepdims=True)
        excess = abs(left - right) - rounding_of([forth, back]) * larger
        if np.any(excess > noise):
            raise _irreversible(lattice, bond, np.argwhere(excess > noise)[0].tolist(), u)
        lost = (excess > 0) & (larger <= noise)
        forth[lost] = back[lost] = 0
    if np.isnan(u).any():
        t = int(np.isnan(u).argmax()) + 1
        raise ValueError(
            f"no unique product measure: the rule forbids the hop from a site with {t} particles "
            f"to an empty one, and no other hop fixes the weight of {t} particles; lower k = {k}, "
            "or allow that hop and its reverse"
        )
    return GEP({(r, s): 1 / u[r - 1] for r, s in _hops(k)})


def _ratios(k: int, pairs: list[tuple[Array, Array]]) -> Array:
    """u_1..u_k along a tree of hops, from rates summed over all else; NaN where none leads."""
    p = sum(f.reshape(k, k, -1).sum(-1) + b.reshape(k, k, -1).sum(-1).T for f, b in pairs)
    u = ratios_along_tree({(r + 1, s): rate for (r, s), rate in np.ndenumerate(p)}, k)[0]
    return np.array([u.get(r, np.nan) for r in range(1, k + 1)], float)


def _irreversible(lattice: Lattice, bond: Bond, where: list[int], u: Array) -> ValueError:
    r, t, *others = where
    sites = list(map(tuple, bond.window.tolist()))
    before, after = (r + 1, t, *others), (r, t + 1, *others)
    ratio = 1 if r == t else u[t] / u[r]
    need = "be equal" if r == t else f"have the ratio {ratio:.12g} that such hops have on average"
    return ValueError(
        "the rule has no reversible product measure that is the same on every site. The hop from "
        f"[source] to (target) has the rate {bond.forward[before]:.15g} in\n"
        f"{picture(lattice, dict(zip(sites, before, strict=True)), sites[0], sites[1])}\n"
        f"and its reverse has the rate {bond.backward[after]:.15g} in\n"
        f"{picture(lattice, dict(zip(sites, after, strict=True)), sites[1], sites[0])}\n"
        f"The two must {'be both positive or both 0' if np.isnan(ratio) else need}. Interacting "
        "(Ising) gases, driven gases and sites of unequal energy are outside this library."
    )
