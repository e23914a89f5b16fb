"""Sets of words: the trial space of the variational problem.

A word is a string of letters 0..k that begins and ends with a non-zero letter. It stands for the
product of the orthonormal polynomials e_a(τ) on adjacent sites, summed over all translates.
Reflection gives c(reversed w) = -c(w), so a word and its mirror image share one unknown, and the
unknown of a palindrome is zero.

Strings are the nodes of a prefix tree. Node 0 is the empty string, and leading zeros stay there.
A word of any length is then two integers: its node, and the node of its mirror image.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._jit import compiled

Ints = NDArray[np.int32]
CHUNK = 1 << 17  # words for one call of a kernel: Python sees Ctrl-C only between calls
PARENT, LETTER, CHILD = 0, 1, 2  # columns of the tree; CHILD + a is the child by letter a


@dataclass(frozen=True)
class Words:
    """One word of each mirror pair, with `ends[i]` the nodes of word i and of its mirror image."""

    tree: Ints
    ends: Ints
    length: Ints

    @classmethod
    def up_to(cls, k: int, order: int, degree: int | None = None) -> Words:
        """All words of at most `order` letters, whose letters sum to at most `degree`."""
        tree, depth = _full_tree(k, order, k * order if degree is None else degree)
        nodes = np.flatnonzero(tree[:, LETTER]).astype(np.int32)
        mirrors = np.empty_like(nodes)
        for i in range(0, len(nodes), CHUNK):
            _mirror(tree, nodes[i : i + CHUNK], mirrors[i : i + CHUNK])
        kept = nodes <= mirrors
        return cls(tree, np.column_stack([nodes[kept], mirrors[kept]]), depth[nodes[kept]])

    def __len__(self) -> int:
        return len(self.ends)

    @property
    def k(self) -> int:
        return self.tree.shape[1] - CHILD - 1

    @property
    def is_palindrome(self) -> NDArray[np.bool_]:
        return self.ends[:, 0] == self.ends[:, 1]

    def spell(self, node: int) -> tuple[int, ...]:
        """The letters of a node."""
        letters = []
        while node:
            node, letter = self.tree[node, :CHILD].tolist()
            letters.append(letter)
        return tuple(letters[::-1])

    def extended(self, sides: Ints, slots: Ints) -> Words:
        """Append the new words that put the letters divmod(slot, k + 1) between two `sides`."""
        tree, used = self.tree.copy(), len(self.tree)
        found = np.empty((len(slots), 3), np.int32)
        step, room = CHUNK // 8, 2 * (int(self.length.max()) + 2)
        for i in range(0, len(slots), step):
            part = slice(i, i + step)
            if (need := used + room * len(slots[part])) > len(tree):
                tree = np.pad(tree, ((0, need - len(tree) + used // 4), (0, 0)))
            used = _insert(tree, used, sides[part], slots[part], found[part])
        found = found[np.unique(found[:, 0], return_index=True)[1]]
        ends, length = np.vstack([self.ends, found[:, :2]]), np.append(self.length, found[:, 2])
        return Words(tree[:used].copy(), ends, length)


def _full_tree(k: int, order: int, degree: int) -> tuple[Ints, Ints]:
    """The tree of all strings within both limits, level by level, and the depth of each node."""
    parents, letters = [np.zeros(1, np.int32)], [np.zeros(1, np.int8)]
    sums, first = np.zeros(1, np.int32), 0
    for level in range(order):
        allowed = sums[:, None] <= degree - np.arange(k + 1)
        allowed[0, 0] &= level > 0
        parent, letter = np.nonzero(allowed)
        parents.append((first + parent).astype(np.int32))
        letters.append(letter.astype(np.int8))
        first, sums = first + len(sums), sums[parent] + letters[-1]
    tree = np.zeros((first + len(sums), CHILD + k + 1), np.int32)
    tree[:, PARENT], tree[:, LETTER] = np.concatenate(parents), np.concatenate(letters)
    tree[tree[:, PARENT], CHILD + tree[:, LETTER]] = np.arange(len(tree), dtype=np.int32)
    return tree, np.repeat(np.arange(order + 1, dtype=np.int32), [len(p) for p in parents])


@compiled
def _mirror(tree: Ints, nodes: Ints, mirrors: Ints) -> None:
    for i, node in enumerate(nodes):
        mirror = 0
        while node:
            mirror, node = tree[mirror, CHILD + tree[node, LETTER]], tree[node, PARENT]
        mirrors[i] = mirror


@compiled
def _child(tree: Ints, used: int, node: int, letter: int) -> tuple[int, int]:
    """The child of `node`, made if it is new, and the number of nodes then in use."""
    if tree[node, CHILD + letter] == 0 and (node or letter):
        tree[node, CHILD + letter], tree[used, PARENT], tree[used, LETTER] = used, node, letter
        used += 1
    return tree[node, CHILD + letter], used


@compiled
def _join(tree: Ints, used: int, left: int, a: int, b: int, right: int) -> tuple[int, int]:
    """The node of left, a, b, then right backwards, without its trailing zeros."""
    node, used = _child(tree, used, left, a)
    node, used = _child(tree, used, node, b)
    while right:
        node, used = _child(tree, used, node, tree[right, LETTER])
        right = tree[right, PARENT]
    while tree[node, LETTER] == 0:
        node = tree[node, PARENT]
    return node, used


@compiled
def _insert(tree: Ints, used: int, sides: Ints, slots: Ints, found: Ints) -> int:
    """Fill `found` with both nodes and the length of each word."""
    for i, slot in enumerate(slots):
        a, b = divmod(slot, tree.shape[1] - CHILD)
        node, used = _join(tree, used, sides[i, 0], a, b, sides[i, 1])
        mirror, used = _join(tree, used, sides[i, 1], b, a, sides[i, 0])
        found[i, 0], found[i, 1], found[i, 2] = min(node, mirror), max(node, mirror), 0
        while node:
            node = tree[node, PARENT]
            found[i, 2] += 1
    return used
