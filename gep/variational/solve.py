"""The linear solve: minimise D_0 - 2 b·x + x·Hx without storing H.

H is a sum over environments of one small matrix for each pattern. Conjugate gradients are written
out here, and use no BLAS, so that a result has the same bits on any number of threads.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._jit import compiled
from .bond import Bond
from .clusters import Clusters, Longs
from .words import Ints

LANES = 4  # partial sums of a large product; fixed, since their number decides the rounding
SMALL = 200_000  # entries below which threads cost more than they save
MAX_STEPS = 5000
# Goals for the squared residual, relative to D_0. The error of a value is quadratic in the
# residual; that of a minimiser or of a certificate is linear.
VALUE, VECTOR = 1e-18, 1e-31

Map = Callable[..., Any]


@contextmanager
def threads(count: int) -> Iterator[Map]:
    """A `map` over a pool that lives for one call, so that a fork inherits no threads."""
    pool = ThreadPoolExecutor(min(count, LANES))
    try:
        yield pool.map if count > 1 else map
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


class Form:
    """⟨Q⟩ / 2χ on the words of `clusters`; `local(slots)` gives the matrices of patterns."""

    def __init__(
        self,
        bond: Bond,
        clusters: Clusters,
        local: Callable[[NDArray[np.intp]], Array],
        run: Map = map,
    ) -> None:
        self.bond, self.clusters, self._run = bond, clusters, run
        self._blocks = _blocks(clusters, local)
        size, (slots, origin) = len(clusters.words), clusters.origin
        self._lanes = np.empty((1 if len(clusters.entries) < SMALL else LANES, size))
        self._unknown = ~clusters.words.is_palindrome
        source = bond.source[slots] * (1 - 2 * (origin & 1))
        self.source = np.bincount(origin >> 1, source, size) * self._unknown

    def __call__(self, x: Array) -> Array:
        """H x."""
        lanes, table = self._lanes, (self.clusters.layout, self.clusters.entries, self._blocks)
        if len(lanes) == 1:
            _product(*table, x, lanes, 0)
        else:
            list(self._run(lambda lane: _product(*table, x, lanes, lane), range(len(lanes))))
        return _total(lanes, self._unknown)

    def evaluate(self, x: Array) -> tuple[float, Array]:
        """The value at x, and the residual b - Hx, both computed afresh."""
        residual = self.source - self(x)
        return self.bond.d0 - float(np.sum(x * (self.source + residual))), residual

    def minimise(
        self, goal: float, start: Array | None = None, stop: Callable[[], bool] = bool
    ) -> Array:
        """Conjugate gradients, until r·r / diagonal <= `goal`, `stop()`, or MAX_STEPS."""
        size = len(self.source)
        diagonal = _diagonal(self.clusters.layout, self.clusters.entries, self._blocks, size)
        # The floor serves words that no kept row sees.
        inverse = 1 / (diagonal + 1e-12)
        x = np.zeros(size) if start is None else np.pad(start, (0, size - len(start)))
        residual, direction = self.evaluate(x)[1], np.zeros(size)
        norm = _turn(residual, inverse, direction, np.inf)
        for _ in range(MAX_STEPS):
            if not norm > goal or stop():
                break
            norm = _step(x, residual, direction, self(direction), inverse, norm)
        return x


def _blocks(clusters: Clusters, local: Callable[[NDArray[np.intp]], Array]) -> Array:
    """The matrices of all patterns, one after another; those of one width are made together."""
    blocks = np.empty(np.sum(clusters.width**2))
    for width in set(clusters.width.tolist()):
        same, step = np.flatnonzero(clusters.width == width), 1 + 2**20 // width**2
        for i in range(0, len(same), step):
            chosen = same[i : i + step]
            matrices = local(np.nonzero(clusters.filled[chosen])[1].reshape(-1, width))
            places = clusters.layout[chosen, 3:] + np.arange(width**2)
            blocks[places] = matrices.reshape(len(chosen), -1) * clusters.copies[chosen, None]
    return blocks


@compiled
def _product(
    layout: Longs, entries: Ints, blocks: Array, x: Array, lanes: Array, lane: int
) -> None:
    """Write into `lanes[lane]` that lane's share of H x.

    Environments go in batches, so that the innermost loop runs across them and vectorises
    whatever the width.
    """
    out, batch = lanes[lane], 64
    out[:] = 0
    given, result = np.empty((layout[:, 1].max(), batch)), np.empty((layout[:, 1].max(), batch))
    for p in range(len(layout)):
        count, width, start, block = layout[p, 0], layout[p, 1], layout[p, 2], layout[p, 3]
        share = (lane + p) % len(lanes)
        last = count * (share + 1) // len(lanes)
        for first in range(count * share // len(lanes), last, batch):
            n = min(batch, last - first)
            table = entries[start + first * width :]
            for i in range(width):
                for e in range(n):
                    entry = table[np.uint64(e * width + i)]
                    given[i, e] = x[np.uint32(entry >> 1)] * (1 - 2 * (entry & 1))
            for i in range(width):
                row = result[i]
                row[:n] = 0
                for j in range(width):
                    h, column = blocks[block + i * width + j], given[j]
                    for e in range(n):
                        row[e] += h * column[e]
                for e in range(n):
                    entry = table[np.uint64(e * width + i)]
                    out[np.uint32(entry >> 1)] += row[e] * (1 - 2 * (entry & 1))


@compiled
def _total(lanes: Array, unknown: NDArray[np.bool_]) -> Array:
    total = np.zeros(len(unknown))
    for lane in lanes:
        for i in range(len(total)):
            total[i] += lane[i] * unknown[i]
    return total


@compiled
def _diagonal(layout: Longs, entries: Ints, blocks: Array, size: int) -> Array:
    diagonal = np.zeros(size)
    for count, width, start, block in layout:
        for e in range(count):
            for i in range(width):
                diagonal[entries[start + e * width + i] >> 1] += blocks[block + i * (width + 1)]
    return diagonal


@compiled
def _turn(residual: Array, inverse: Array, direction: Array, previous: float) -> float:
    """Set the next direction of search, and return the preconditioned norm of the residual."""
    norm = 0.0
    for i in range(len(residual)):
        norm += residual[i] ** 2 * inverse[i]
    for i in range(len(residual)):
        direction[i] = residual[i] * inverse[i] + norm / previous * direction[i]
    return norm


@compiled
def _step(
    x: Array, residual: Array, direction: Array, image: Array, inverse: Array, norm: float
) -> float:
    """One step; it returns 0, which ends the search, if rounding has left no way down."""
    curvature = 0.0
    for i in range(len(x)):
        curvature += direction[i] * image[i]
    if not curvature > 0:
        return 0.0
    for i in range(len(x)):
        x[i] += norm / curvature * direction[i]
        residual[i] -= norm / curvature * image[i]
    return _turn(residual, inverse, direction, norm)
