"""A gas on size^d cells with periodic boundaries, and the direction in which it is watched."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._checks import Array
from ..lattice.gas import LatticeGas, as_gas
from ..model import GEP


@dataclass(frozen=True, eq=False)
class Torus:
    """Sites are numbered cell by cell. There is one class of bonds for each of `gas.bonds`."""

    gas: LatticeGas
    size: int
    direction: Array

    @classmethod
    def checked(cls, model: GEP | LatticeGas, size: int, direction: ArrayLike | None) -> Torus:
        """The torus, if each window fits on it and some hop has a part along `direction`."""
        gas, size = as_gas(model), _checks.integer("size", size, 1, 2**31)
        torus = cls(gas, size, gas.lattice.direction(direction))
        if not _fits(gas, size):
            raise ValueError(
                f"size = {size} is too small for the rule: its window would wrap round the torus "
                f"and meet itself. Use size >= {next(n for n in count(size) if _fits(gas, n))}"
            )
        if np.abs(torus.steps @ torus.direction).max() <= 1e-9 * np.abs(torus.steps).max():
            raise ValueError(
                f"no hop moves along direction = {torus.direction.tolist()}, so D and D_s are 0 "
                "and there is nothing to measure; choose another direction"
            )
        return torus

    @property
    def cells(self) -> int:
        """The number of cells."""
        return self.size ** len(self.gas.lattice.periods)

    @property
    def sites(self) -> int:
        """The number of sites."""
        return self.cells * len(self.gas.lattice.sites)

    @property
    def least_faithful_size(self) -> int:
        """The size from which two windows cannot touch on both sides."""
        return 1 + 2 * max(int(np.ptp(b.window[:, :-1], axis=0).max()) for b in self.gas.bonds)

    @cached_property
    def steps(self) -> Array:
        """The Cartesian step (classes, D) of each class."""
        return np.array([bond.step for bond in self.gas.bonds])

    @cached_property
    def width(self) -> int:
        """The sites of the widest window. Others are padded with their source, and ignore it."""
        return max(len(bond.window) for bond in self.gas.bonds)

    @cached_property
    def digits(self) -> tuple[np.uint64, ...]:
        """The place values with which a window is read as one number, its state."""
        return tuple(np.uint64((self.gas.k + 1) ** j) for j in reversed(range(self.width)))

    @cached_property
    def rates(self) -> Array:
        """Forward and backward rates (classes, states, 2)."""
        tables = []
        for bond in self.gas.bonds:
            table = np.stack([bond.forward.ravel(), bond.backward.ravel()], axis=1)
            tables.append(table.repeat((self.gas.k + 1) ** (self.width - len(bond.window)), axis=0))
        return np.array(tables)

    @cached_property
    def windows(self) -> NDArray[np.uint32]:
        """The sites (classes, cells, width) of each bond's window."""
        d, n = len(self.gas.lattice.periods), len(self.gas.lattice.sites)
        first = np.arange(0, self.sites, n, dtype=np.uint32).reshape((self.size,) * d)
        windows = np.empty((len(self.gas.bonds), self.cells, self.width), np.uint32)
        for rows, bond in zip(windows, self.gas.bonds, strict=True):
            for j in range(self.width):
                *cell, i = bond.window[j if j < len(bond.window) else 0].tolist()
                rows[:, j] = np.roll(first, np.negative(cell), tuple(range(d))).ravel() + i
        return windows

    def uncorrelated(self, rho: float) -> Array:
        """The tensor (D, D) of χ D_0 = ρ D_s^0: Σ <p> step step, per site of the infinite gas."""
        weights, bonds = self.gas.weights(rho), self.gas.bonds
        mean = [reduce(np.matmul, [weights] * b.forward.ndim, b.forward) for b in bonds]
        return (self.steps.T * mean) @ self.steps / len(self.gas.lattice.sites)

    def mobility(self, rho: float) -> float:
        """Its component along the direction."""
        return float(self.direction @ self.uncorrelated(rho) @ self.direction)

    def __reduce__(self) -> tuple[Any, ...]:
        # The tables are quicker built than sent.
        return Torus, (self.gas, self.size, self.direction)


def _fits(gas: LatticeGas, size: int) -> bool:
    wrapped = (np.c_[bond.window[:, :-1] % size, bond.window[:, -1]] for bond in gas.bonds)
    return all(len(np.unique(window, axis=0)) == len(window) for window in wrapped)
