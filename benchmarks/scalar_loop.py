"""The baseline of the simulator: one replica in a tuned scalar loop.

It uniformises at the lowest possible rate, max(p_rs + p_sr), looks the hop up without a branch,
inlines splitmix64, and counts all pairs after every L attempts. The reservoirs are full and empty.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit, uint64
from numpy.typing import NDArray

import gep


@njit(nogil=True)
def _sweeps(
    tau: NDArray[np.uint8],
    right: NDArray[np.uint64],
    left: NDArray[np.uint64],
    state: int,
    sweeps: int,
    counts: NDArray[np.int64],
) -> int:
    length, base, one = uint64(len(tau) - 1), uint64(tau[0] + 1), uint64(1)
    x: Any = uint64(state)
    full = tau[0]
    for _ in range(sweeps):
        for _ in range(length):
            x += uint64(0x9E3779B97F4A7C15)
            z = (x ^ (x >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
            z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
            z ^= z >> uint64(31)
            i, u = ((z >> uint64(32)) * length) >> uint64(32), z & uint64(0xFFFFFFFF)
            r, s = tau[i], tau[i + one]
            pair = r * base + s
            hop = np.uint8(u < right[pair]) - np.uint8(u >= left[pair])
            tau[i], tau[i + one] = r - hop, s + hop
            tau[0], tau[length] = full, 0
        for i in range(length):
            counts[(i * base + tau[i]) * base + tau[i + one]] += 1
    return int(x)


def pair_frequencies(model: gep.GEP, length: int, sweeps: int, seed: int) -> NDArray[np.float64]:
    """X^{rs} on every bond, shape (L, k+1, k+1), over `sweeps` sweeps from a linear profile."""
    k, p = model.k, model.rate_table
    p = p / (p + p.T).max() * 2.0**32
    right, left = p.ravel().astype(np.uint64), (2.0**32 - p.T.ravel()).astype(np.uint64)
    rng = np.random.default_rng(seed)
    tau = rng.binomial(k, np.linspace(1, 0, length + 1)).astype(np.uint8)
    counts = np.zeros(length * (k + 1) ** 2, np.int64)
    _sweeps(tau, right, left, int(rng.integers(2**62)), sweeps, counts)
    return counts.reshape(length, k + 1, k + 1) / sweeps
