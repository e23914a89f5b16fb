"""The order in which clusters enter the lower problem, and the local flows that each one opens.

A cluster that opens no flow waits, and counts as absent. If it is needed all the same it enters as
a root. With a zero rate a local flow takes several clusters, and there are many roots.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._jit import bare
from .bond import Operator
from .frame import Longs
from .patterns import AT, DEPTH, FLOW, ROLE, Patterns, Tree, sprout
from .table import CHUNK, Flags, Ints, Slots, Table, find, grown

# A cluster is admitted if its Σ a² is this share of its term in the upper problem. Those with the
# firmest hold go first, since a weak one makes the matrix in ξ large.
HOLDS = (0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4, 1e-5)
FEW_ROOTS, MOST_ROOTS = 30, 1500
CLUSTERS, FLOWS, TERMS = range(3)  # the entries of `counts`

Unsigned = NDArray[np.uint32]


class Flows(NamedTuple):
    """The admitted clusters, and the flows y = a x_w + Σ factor × x[earlier] that each opens."""

    cluster: Unsigned  # (admitted,): w
    first_flow: Unsigned  # (admitted + 1,)
    firmness: Array  # (admitted,): Σ a², or 0 for a root
    lead: Array  # (flows,): a
    first_term: Unsigned  # (flows + 1,)
    earlier: Unsigned  # (terms,)
    factor: Array  # (terms,)
    counts: Longs  # (3,): how many clusters, flows and terms are in use


class Chains(NamedTuple):
    """What each environment has admitted so far."""

    node: Ints  # (environments,): 1 + its node in the tree, or 0
    last: Ints  # (environments,): its last placement
    previous: Ints  # (placements,): the one before
    is_admitted: Flags  # (clusters,)


class Admission:
    """The flows of a growing table, without the cluster `barred`.

    An `order` that is likely to serve, such as another density's, is tried first.
    """

    def __init__(
        self, operator: Operator, table: Table, barred: int = 0, order: Ints | None = None
    ) -> None:
        self.operator, self.table, self.patterns = operator, table, Patterns(operator)
        self._diagonal = operator.gram[np.arange(len(operator.gram)), operator.network.local]
        self._barred, self._order = barred, order
        self._clear()

    @property
    def admitted(self) -> Unsigned:
        """The clusters that take part, in their order."""
        return self.flows.cluster[: self.flows.counts[CLUSTERS]]

    @property
    def takes_roots(self) -> bool:
        """Whether there is room for one more root. Each costs a sweep in every certificate."""
        return len(self.roots) < min(MOST_ROOTS, FEW_ROOTS + 10**8 // self.table.size)

    def admit(self, needed: Ints, stop: Callable[[], bool] = bool) -> None:
        """Admit every cluster that opens a flow, and those of `needed` at any rate."""
        table = self.table
        sizes = *[len(table.environments)] * 2, table.size, table.clusters
        self.chains: Chains = Chains(*map(grown, self.chains, sizes))
        is_admitted = self.chains.is_admitted
        if self._order is not None and not len(self.admitted):
            self._try(self._order, HOLDS[3])
            self._order = None
        waiting = np.flatnonzero(~is_admitted[: table.clusters]).astype(np.int32)
        waiting = waiting[(waiting != self._barred) | (waiting == 0)]
        for hold in HOLDS:
            waiting = self._spread(waiting, hold, stop)
        while len(needed := needed[~is_admitted[needed]]) and self.takes_roots and not stop():
            self.roots.append(len(self.admitted))
            self._try(needed[:1], -1.0)
            waiting = self._spread(waiting, HOLDS[-1], stop)

    def readmit(self, stop: Callable[[], bool] = bool) -> None:
        """Begin again. With all clusters at hand, few have a weak hold and few are roots."""
        roots = self.admitted[self.roots].astype(np.int32)
        self._clear()
        self.admit(roots, stop)

    @property
    def memory(self) -> int:
        """The bytes in use."""
        tree = self.patterns.tree()
        return int(self.flows.counts @ [80, 20, 12] + 8 * tree.filled[0] + 40 * tree.used[0])

    def _clear(self) -> None:
        none, types = (
            np.zeros(0, np.int32),
            [np.uint32, np.uint32, float, float, np.uint32, np.uint32, float],
        )
        self.chains = Chains(none, none, none, np.zeros(0, bool))
        self.flows = Flows._make([*(np.zeros(1, x) for x in types), np.zeros(3, np.int64)])
        self.roots: list[int] = []  # their places in the order

    def _spread(self, waiting: Ints, hold: float, stop: Callable[[], bool]) -> Ints:
        while len(waiting := waiting[~self.chains.is_admitted[waiting]]) and not stop():
            # A pass that admits few is not worth repeating, while a weaker hold is left to try.
            if self._try(waiting, hold) <= len(waiting) // 30 * (hold > HOLDS[-1]):
                break
        return waiting

    def _try(self, clusters: Ints, hold: float) -> int:
        """One pass over `clusters`; how many it admitted."""
        table, before, done = self.table, self.flows.counts[CLUSTERS], 0
        placements = table.environment, table.slot, table.entry
        columns = table.first, table.vanishes, *placements, table.copies
        while done < len(clusters):
            count = int(np.diff(table.first[clusters[done] :][:2])[0])
            rows = max(2 * count, min(CHUNK, table.size) // 8)
            terms = 4 * rows + 2 * count * (count + int(self.patterns.tree().filled[1]))
            counts = self.flows.counts
            need = np.repeat(np.add(counts, [len(clusters) + 1, rows + 1, terms]), [3, 2, 2])
            arrays: Any = self.flows
            self.flows = Flows._make([*map(grown, arrays, need), counts])
            tree = self.patterns.tree(rows, terms)
            done += _admit(
                clusters[done:], hold, *columns, self._diagonal, self.chains, self.flows, tree,
                *self.patterns.local, *self.patterns.scratch,
            )  # fmt: skip
        return int(self.flows.counts[CLUSTERS] - before)


@bare
def _admit(
    clusters: Ints, hold: float, first: Longs, vanishes: Flags, environment: Ints, slot: Slots,
    entry: Ints, copies: Ints, diagonal: Array, chains: Chains, flows: Flows, tree: Tree,
    null: Array, root: Array, phi: Array, ranks: Longs, path: Longs, work: Array,
) -> int:  # fmt: skip
    """Try clusters until an array is full; return how many. A negative `hold` makes roots."""
    nodes_of, last, previous, is_admitted = chains
    cluster, first_flow, firmnesses, lead, first_term, earlier, factor, counts = flows
    table, keys, used, nodes, vectors, filled = tree
    for n in range(len(clusters)):
        w, row, term = clusters[n], counts[FLOWS], counts[TERMS]
        count = first[w + 1] - first[w]
        most = count * (count + filled[1])
        if row + count >= len(lead) or used[0] + count > len(keys):
            return n
        if term + most > len(factor) or filled[0] + most > len(vectors):
            return n
        firmness, whole = 0.0, 0.0
        for p in range(first[w], first[w + 1]):
            e, known = environment[p], used[0]
            parent = nodes_of[e] - 1 if nodes_of[e] else -copies[e]
            node = find(table, keys, used, parent, np.int64(slot[p]))
            if used[0] > known:
                sprout(tree, node, np.int64(copies[e]), null, root, phi, ranks, path, work)
            nodes_of[e], previous[p], last[e] = node + 1, last[e], p
            whole += copies[e] * diagonal[slot[p]]
            if nodes[node, ROLE] == FLOW:
                a, q = 0.0, p
                for t in range(nodes[node, DEPTH] - 1, -1, -1):
                    u = vectors[nodes[node, AT] + t] * (1 - 2 * (entry[q] & 1))
                    if entry[q] >> 1 == w:
                        a += u
                    elif u != 0:
                        earlier[term], factor[term], term = entry[q] >> 1, u, term + 1
                    q = previous[q]
                lead[row], first_term[row + 1] = a, term
                firmness, row = firmness + a * a, row + 1
        if vanishes[w] or hold < 0 or firmness > hold * whole + 1e-30:
            i, is_admitted[w] = counts[CLUSTERS], True
            cluster[i], first_flow[i + 1], firmnesses[i] = w, row, firmness * (hold >= 0)
            counts[CLUSTERS], counts[FLOWS], counts[TERMS] = i + 1, row, term
        else:
            for p in range(first[w + 1] - 1, first[w] - 1, -1):
                e = environment[p]
                nodes_of[e], last[e] = max(keys[nodes_of[e] - 1, 0] + 1, 0), previous[p]
    return len(clusters)
