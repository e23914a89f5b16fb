"""Which absent clusters matter most.

Take the coefficients of the upper problem, and one environment. Its residual is a flow, with the
divergence q on its slots. Letting one absent slot move would lower the upper bound by about
q² / (GᵀG)_ss. Letting all of them move, by δ, is what the lower problem does, and costs that bound
-q·δ. A slot's gain is made of its two terms. Without the second the lower bound starves: a slot
of tiny q can block a large flow.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._jit import bare
from .admission import Admission
from .frame import Longs
from .patterns import AT, BOUND, FLOW, ROLE, Tree, trace
from .solve import LANES, Map
from .table import Groups, Ints, Slots

UPPER = 0.2  # the weight of the upper bound's gain: it is the lower bound that lags
BULK, MORE = 0.85, 0.97  # the share of all gains that a round takes; and if that is few clusters
Singles = NDArray[np.float32]


class Gains:
    """The gains of the slots that the lower problem has not admitted."""

    def __init__(self, lower: Admission, run: Map) -> None:
        self._lower, self._run = lower, run
        self.has_flows = True  # if not, only the upper bound is worth improving

    @cached_property
    def _local(self) -> tuple[Any, ...]:
        operator = self._lower.operator
        null, root, phi = operator.dual
        network = operator.network
        sizes = np.diff(network.first)[network.kind_of]
        products = operator.products(root), operator.products(null)
        return operator.gram, *products, phi, network.local, sizes

    def choose(
        self, groups: Groups, x: Array, z: Array, most: int
    ) -> tuple[float, tuple[Ints, Slots, Singles]]:
        """The sum of all gains; then environment, slot and gain of about `most` of the best."""
        everywhere = np.arange(len(groups.copies), dtype=np.int32)
        best, total = np.empty((2, len(everywhere)), np.float32)
        parts = np.array_split(everywhere, LANES if len(best) > 20_000 else 1)
        list(self._run(lambda part: self._scan(groups, x, z, part, best, total, np.inf, 0), parts))
        # The leading bits of a float are its logarithm: eight bins to a factor of two.
        place = 2047 - (best.view(np.int32) >> 20)
        mass, count = np.bincount(place, total).cumsum(), np.bincount(place).cumsum()
        # A round costs the same for one cluster as for a few dozen.
        few = min(np.searchsorted(mass, 0.999 * mass[-1]), np.searchsorted(count, 40))
        many = min(np.searchsorted(mass, MORE * mass[-1]), np.searchsorted(count, most // 2))
        last = max(np.searchsorted(mass, BULK * mass[-1]), few, many)
        last = min(last, np.searchsorted(count, most))
        floor = max(float(np.int32((2047 - last) << 20).view(np.float32)), 1e-37)
        chosen = everywhere[best >= floor]
        chosen = chosen[np.argsort(groups.environment[chosen])]  # neighbours then share the cache
        room = int(
            np.minimum(total[chosen].astype(float) / floor + 1, len(self._local[0][0])).sum()
        )
        return float(mass[-1]), tuple(self._scan(groups, x, z, chosen, best, total, floor, room))

    def _scan(
        self,
        groups: Groups,
        x: Array,
        z: Array,
        part: Ints,
        best: Singles,
        total: Singles,
        floor: float,
        room: int,
    ) -> Any:
        out = np.empty(room, np.int32), np.empty(room, np.uint16), np.empty(room, np.float32)
        slots, lower = self._local[0].shape[1], self._lower
        scratch = np.empty((2, slots), np.int64), np.empty((5, slots))
        may_wait = self.has_flows and lower.takes_roots
        count = _scan(
            groups, x, z, part, *self._local, lower.patterns.tree(), lower.chains.node,
            self.has_flows, may_wait, best, total, floor, *out, *scratch,
        )  # fmt: skip
        return (column[:count] for column in out)


@bare
def _scan(
    groups: Groups, x: Array, z: Array, part: Ints, gram: Array, resistance: Singles, null: Singles,
    phi: Array, local: Longs, sizes: Longs, tree: Tree, nodes_of: Ints, has_flows: bool,
    may_wait: bool, best: Singles, total: Singles, floor: float, environments: Ints, slots: Slots,
    gains: Singles, path: Longs, work: Array,
) -> int:  # fmt: skip
    """The largest and the total gain of each environment; lists the slots that reach `floor`."""
    start, environment, copies, slot, entry, _ = groups
    _, keys, _, nodes, vectors, _ = tree
    given, q, free, is_open, weights, count = work[0], work[1], work[2], work[3], work[4], 0
    for e in part:
        size, base = sizes[slot[start[e]]], slot[start[e]] - local[slot[start[e]]]
        for s in range(size):
            given[s], q[s], free[s], is_open[s] = 0, 0, 0, 1
        for p in range(start[e], start[e + 1]):
            value, row = x[entry[p] >> 1] * (1 - 2 * (entry[p] & 1)), gram[slot[p]]
            given[local[slot[p]]] += z[entry[p] >> 1] * (1 - 2 * (entry[p] & 1))
            is_open[local[slot[p]]] = may_wait
            for s in range(size):
                q[s] += value * row[s]
        depth = trace(keys, nodes, np.int64(nodes_of[environment[e]] - 1), path) if has_flows else 0
        for role in range(FLOW, BOUND - 1, -1):
            # The least flow that the admitted slots call for; then the null vector that fits them.
            for t in range(depth):
                weights[t], is_open[local[path[1, t]]] = 0, 0
                if nodes[path[0, t], ROLE] == role:
                    at, y = nodes[path[0, t], AT], 0.0
                    for j in range(t + 1):
                        y += vectors[at + j] * (given[local[path[1, j]]] - free[local[path[1, j]]])
                    for j in range(t + 1):
                        weights[j] += y / copies[e] * vectors[at + j]
            for t in range(depth):
                weight, rough = weights[t], (resistance if role == FLOW else null)[path[1, t]]
                for s in range(size if weight != 0 else 0):
                    free[s] += weight * rough[s]
        largest, whole = 0.0, 0.0
        for s in range(1, size):
            shift = has_flows * (free[s] + given[0] * phi[base + s] - given[s])
            gain = (
                is_open[s]
                * copies[e]
                * (UPPER * q[s] * q[s] / (gram[base + s, s] + 1e-30) + abs(q[s] * shift))
            )
            gain = gain if gain < 1 else 1.0  # the whole gap; a nearly blocked flow gives any size
            largest, whole = max(largest, gain), whole + gain
            if np.float32(gain) >= floor and count < len(gains):
                environments[count], slots[count], gains[count] = environment[e], base + s, gain
                count += 1
        best[e], total[e] = largest, whole
    return count
