"""Which words meet in which environment. Nothing here knows a rate or a density.

Placed over the bond (0, 1), a word puts two letters (a, b) on it, in the slot a (k + 1) + b. The
rest is its environment: two strings, left and right, each read from its outer end. Different
environments are orthogonal, so ⟨Q⟩ is a sum over them, and each term couples only the words that
fill the slots of one environment. Mirror images give equal terms, and one of each pair is kept.

Environments are grouped by their pattern, the set of slots that the chosen words fill, because
one pattern has one local matrix.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._jit import compiled
from .words import CHILD, CHUNK, LETTER, PARENT, Ints, Words

Longs = NDArray[np.int64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Clusters:
    """The environments that a set of words touches, in order of their patterns.

    `entries` lists, environment after environment and slot after slot, 2 i for word i and
    2 i + 1 for its mirror image, whose coefficient has the opposite sign.
    """

    words: Words
    sides: Ints  # (environments, 2): the nodes of the left and right strings
    entries: Ints
    filled: Flags  # (patterns, slots); slot 0, which a hop never sees, stays empty
    copies: Longs  # (patterns,): 1 for environments that are their own mirror image, else 2
    count: Longs  # (patterns,): the number of environments

    @classmethod
    def of(cls, words: Words) -> Clusters:
        """Place every word over the bond in every way."""
        slots = (words.k + 1) ** 2
        keys, placements = _place(words)
        masks = np.zeros((len(keys), (slots + 63) // 64), np.uint64)
        for environment, slot, _ in placements:
            _mark(masks, environment, slot)
        sides = keys.view(np.int32).reshape(-1, 2)
        masks[:, 0] |= sides[:, 0] == sides[:, 1]  # the unused slot 0 tells these apart
        first, pattern = _distinct_rows(masks)
        filled = (masks[first][:, np.arange(slots) // 64] & _bits(slots)) != 0
        copies = 2 - filled[:, 0]
        filled[:, 0] = False
        count = np.bincount(pattern)
        order, start, total = _arrange(pattern, count, filled.sum(axis=1))
        entries, rank = np.empty(total, np.int32), filled.cumsum(axis=1, dtype=np.int16) - 1
        while placements:
            _fill(entries, start, pattern, rank, *placements.pop())
        return cls(words, sides[order], entries, filled, copies, count)

    @cached_property
    def width(self) -> Longs:
        """The number of filled slots of each pattern."""
        return self.filled.sum(axis=1)

    @cached_property
    def is_complete(self) -> Flags:
        """Whether a pattern has a word in every slot."""
        return self.width == self.filled.shape[1] - 1

    @cached_property
    def layout(self) -> Longs:
        """For each pattern: its count, its width, and where its entries and its matrix begin."""
        sizes = np.column_stack([self.count * self.width, self.width**2])
        return np.column_stack([self.count, self.width, sizes.cumsum(axis=0) - sizes])

    @cached_property
    def origin(self) -> tuple[Longs, Ints]:
        """The filled slots and the entries of the empty environment."""
        environment = int(np.argmin(self.sides.view(np.int64)))
        ends = self.count.cumsum()
        pattern = np.searchsorted(ends, environment, side="right")
        count, width, start, _ = self.layout[pattern]
        start += width * (environment - ends[pattern] + count)
        return np.flatnonzero(self.filled[pattern]), self.entries[start : start + width]


class _Numbering:
    """A hash table that numbers 64-bit keys in the order in which they first appear."""

    def __init__(self) -> None:
        self.keys, self.used, self.table = np.empty(0, np.int64), 0, np.empty(0, np.int32)

    def __call__(self, keys: Longs) -> Ints:
        if self.used + len(keys) > len(self.keys):
            known, size = self.keys[: self.used], 1 << (self.used + len(keys)).bit_length()
            self.keys, self.used = np.empty(size, np.int64), 0
            self.table = np.full(2 * size, -1, np.int32)
            for i in range(0, len(known), 16 * CHUNK):
                self(known[i : i + 16 * CHUNK])
        numbers = np.empty(len(keys), np.int32)
        self.used = _number(self.table, self.keys, self.used, keys, numbers)
        return numbers


def _place(words: Words) -> tuple[Longs, list[tuple[Ints, NDArray[np.int16], Ints]]]:
    """The keys of the environments, and the (environment, slot, entry) of every placement."""
    numbering, placements = _Numbering(), []
    step = 8 * CHUNK // int(words.length.max())
    for i in range(0, len(words), step):
        part = slice(i, i + step)
        sides, slot, entry = _placements(words.tree, words.ends[part], words.length[part], i)
        placements.append((numbering(sides.view(np.int64).ravel()), slot, entry))
    return numbering.keys[: numbering.used].copy(), placements


def _bits(slots: int) -> NDArray[np.uint64]:
    return np.uint64(1) << (np.arange(slots) % 64).astype(np.uint64)


def _distinct_rows(masks: NDArray[np.uint64]) -> tuple[Ints, Ints]:
    """One row of each kind, and the kind of each row. Hashing is faster here than sorting."""
    kind = np.zeros(len(masks), np.int32)
    for column in masks.view(np.uint32).T:
        if column.any():
            keys, numbering = kind.astype(np.int64) << 32 | column, _Numbering()
            kind = np.concatenate(
                [numbering(keys[i : i + CHUNK]) for i in range(0, len(keys), CHUNK)]
            )
    first = np.empty(kind.max() + 1, np.int32)
    first[kind] = np.arange(len(kind), dtype=np.int32)
    return first, kind


@compiled
def _placements(
    tree: Ints, ends: Ints, length: Ints, first: int
) -> tuple[Ints, NDArray[np.int16], Ints]:
    """Slide each word over the bond; turn it round where that puts the smaller node on the left."""
    letters, room = tree.shape[1] - CHILD, np.sum(length + 3)
    sides, slot = np.empty((room, 2), np.int32), np.empty(room, np.int16)
    entry = np.empty(room, np.int32)
    tails, n = np.zeros(length.max() + 2, np.int32), 0
    for i, size in enumerate(length):
        node = ends[i, 1]
        for j in range(size + 1, 1, -1):  # tails[j]: the last j - 1 letters, backwards
            tails[j], node = node, tree[node, PARENT]
        node, b = ends[i, 0], 0
        for j in range(size + 1):
            a, left, right = tree[node, LETTER], tree[node, PARENT], tails[j]
            if (a or b) and left <= right:
                sides[n, 0], sides[n, 1] = left, right
                slot[n], entry[n] = a * letters + b, 2 * (first + i)
                n += 1
            if (a or b) and left >= right:
                sides[n, 0], sides[n, 1] = right, left
                slot[n], entry[n] = b * letters + a, 2 * (first + i) + 1
                n += 1
            node, b = left, a
    return sides[:n], slot[:n].copy(), entry[:n].copy()


@compiled
def _number(table: Ints, known: Longs, used: int, keys: Longs, numbers: Ints) -> int:
    for i, key in enumerate(keys):
        mixed = (key ^ (key >> 29)) * 0x2545F4914F6CDD1D
        place = (mixed >> 32) & (len(table) - 1)
        while table[place] >= 0 and known[table[place]] != key:
            place = (place + 1) & (len(table) - 1)
        if table[place] < 0:
            table[place], known[used] = used, key
            used += 1
        numbers[i] = table[place]
    return used


@compiled
def _mark(masks: NDArray[np.uint64], environment: Ints, slot: NDArray[np.int16]) -> None:
    for i, s in enumerate(slot):
        masks[environment[i], s >> 6] |= np.uint64(1) << np.uint64(s & 63)


@compiled
def _arrange(pattern: Ints, count: Longs, width: Longs) -> tuple[Ints, Longs, int]:
    """A counting sort by pattern: the order, the first entry of each environment, the total."""
    row, entry = np.cumsum(count) - count, np.cumsum(count * width) - count * width
    order, start = np.empty(len(pattern), np.int32), np.empty(len(pattern), np.int64)
    for environment, p in enumerate(pattern):
        order[row[p]], start[environment] = environment, entry[p]
        row[p] += 1
        entry[p] += width[p]
    return order, start, entry[-1]


@compiled
def _fill(
    entries: Ints,
    start: Longs,
    pattern: Ints,
    rank: NDArray[np.int16],
    environment: Ints,
    slot: NDArray[np.int16],
    entry: Ints,
) -> None:
    for i, e in enumerate(environment):
        entries[start[e] + rank[pattern[e], slot[i]]] = entry[i]
