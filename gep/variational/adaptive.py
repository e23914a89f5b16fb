"""Choose the words, at one density, until the two bounds meet.

Long words matter only when few of their letters are not zero, so whole windows are wasteful.
An empty slot (a, b) of an environment E is a word that is missing. Letting it move would lower the
term of E by (GᵀG x)_ab² / (GᵀG)_ab,ab, its gain. Each round solves the upper problem and adds the
words of the largest gains. The lower problem, on the same clusters, costs more and is solved
seldom: its gap follows the sum of the gains, which tells when to try it again.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._jit import compiled
from .bond import Bond
from .certificate import certified, has_zero_rate, rational_bound, rational_reach
from .clusters import Clusters, Flags, Longs
from .solve import VALUE, VECTOR, Form, Map, threads
from .words import Ints, Words

BULK = 0.6  # the share of all gains that a round takes
CHECKPOINT = 8  # the growth after which the lower bound is renewed in any case
BINS, BINS_PER_DECADE = 1000, 20  # of gains, downwards from 1


class Outcome(NamedTuple):
    """Bounds on D, the number of words behind them, and why the search ended."""

    lower: float
    upper: float
    words: int
    reason: str


@dataclass(frozen=True)
class Task:
    """All that one bracket needs. It holds only numbers, so that it can travel to a worker."""

    rates: Array
    weights: Array
    tol: float
    max_seconds: float
    max_memory: float
    workers: int


def close(task: Task, watch: Callable[[float], bool] | None = None) -> Outcome:
    """Bracket D. `watch(width)` is called often, and ends the search by returning True."""
    _warm_up(has_zero_rate(task.rates))
    return _close(task, watch)


@cache
def _warm_up(zero_rate: bool) -> None:
    """Compile and import on a tiny problem: the clock would take that time for a slow round."""
    rates = np.array([[0, 0, 0], [0 if zero_rate else 1, 1, 0], [1, 2, 0]], float)
    _close(Task(rates, np.full(3, 1 / 3), 1.0 if zero_rate else 1e-3, np.inf, np.inf, 1), None)


def _close(task: Task, watch: Callable[[float], bool] | None) -> Outcome:
    with threads(task.workers) as run:
        search = _Search(task, run, watch)
        reason = search.by_orders() if has_zero_rate(task.rates) else search.by_words()
    return search.outcome(reason)


class _Search:
    """The best bounds so far, in the units of the bond, and the budget that is left."""

    def __init__(self, task: Task, run: Map, watch: Callable[[float], bool] | None) -> None:
        self.task, self.run, self.watch = task, run, watch
        self.bond = bond = Bond(task.rates, task.weights)
        self.deadline = time.monotonic() + task.max_seconds
        self.lower, self.upper, self.words = 0.0, bond.d0, 0
        # The upper bound gets its allowance at the end, and no bracket is narrower than both.
        self.goal = max(task.tol / bond.scale - 1.5 * bond.rounding, 2 * bond.rounding)

    @property
    def gap(self) -> float:
        return self.upper - self.lower

    def outcome(self, reason: str) -> Outcome:
        upper, scale = self.upper + self.bond.rounding, self.bond.scale
        return Outcome(self.lower * scale, upper * scale, self.words, reason)

    def is_late(self, seconds: float = 0.0) -> bool:
        """Whether `seconds` more would pass the deadline, or the caller has given up."""
        if self.watch is not None and self.watch(self.gap * self.bond.scale):
            self.deadline = -np.inf
        return time.monotonic() + seconds > self.deadline

    def by_orders(self) -> str:
        """With a zero rate: whole windows, as far as exact lower bounds go."""
        for order in range(2, max(rational_reach(self.bond.k), 2) + 1):
            began = time.monotonic()
            clusters = Clusters.of(Words.up_to(self.bond.k, order))
            self.descend(clusters, VALUE * self.bond.d0, None)
            self.lower = rational_bound(self.bond, min(order, rational_reach(self.bond.k)))
            if self.gap <= self.goal:
                return "rounding"
            if self.is_late(10 * (time.monotonic() - began)):
                return "max_seconds"
        return "zero rate"

    def by_words(self) -> str:
        """Grow the words until the goal is met or a budget is spent, and say which."""
        words, x, x_dual = Words.up_to(self.bond.k, 2), None, None
        expected, ratio, checked, check_seconds = self.bond.d0 * 1e-6, 1.0, 0, 0.0
        while True:
            began, clusters = time.monotonic(), Clusters.of(words)
            x, value = self.descend(clusters, 1e-5 * max(expected, self.goal), x)
            gain, more = _refine(self.bond, clusters, x)
            size, growth, expected = len(clusters.entries), len(more) / len(words), ratio * gain
            # Leave time to certify this round, and the next if there is to be one.
            seconds = time.monotonic() - began + 2 * check_seconds * size / max(checked, 1)
            reason = self.obstacle(clusters, growth, seconds)
            if reason or expected < 0.9 * self.goal or size >= CHECKPOINT * checked:
                began, x_dual = time.monotonic(), x if x_dual is None else x_dual
                x_dual, gap = self.ascend(clusters, value, x, x_dual, expected)
                if self.gap <= self.goal or reason:
                    return "rounding" if self.gap <= self.goal else reason
                ratio, expected = gap / gain, gap
                checked, check_seconds = size, time.monotonic() - began
            words = more
            del clusters  # before the next table is built

    def obstacle(self, clusters: Clusters, growth: float, seconds: float) -> str:
        """What forbids a round that is `growth` times this one; nothing is the empty string."""
        if self.is_late(growth * seconds):  # first, since a solve that was cut short finds no words
            return "max_seconds"
        if growth == 1:
            return "rounding"
        return "max_memory" if growth * _memory(clusters) > self.task.max_memory else ""

    def descend(self, clusters: Clusters, goal: float, start: Array | None) -> tuple[Array, float]:
        """Solve the upper problem; any x gives a bound."""
        form = Form(self.bond, clusters, self.bond.pinned, self.run)
        x = form.minimise(goal, start, self.is_late)
        value = form.evaluate(x)[0]
        self.upper = min(self.upper, value)
        self.words = 2 * len(x) - int(clusters.words.is_palindrome.sum())
        return x, value

    def ascend(
        self, clusters: Clusters, value: float, x: Array, start: Array, expected: float
    ) -> tuple[Array, float]:
        """Solve the lower problem until its error is a small part of the gap, and return both."""
        form = Form(self.bond, clusters, self.bond.free, self.run)
        start = np.append(start, x[len(start) :])
        floor, best = VECTOR * self.bond.d0, 0.0
        goal = 1e-4 * expected / (self.bond.swap_cost * clusters.words.length.max() ** 2) ** 2
        while True:
            x_dual = form.minimise(max(goal, floor), start, self.is_late)
            lower, unsolved = certified(form, x_dual, value, x)
            if lower >= best:
                best, start, self.lower = lower, x_dual, max(self.lower, lower)
            is_enough = self.gap <= self.goal or unsolved < 0.03 * (value - lower)
            if is_enough or lower < best or goal < floor or self.is_late():
                return start, value - best
            goal *= 1e-3


def _memory(clusters: Clusters) -> float:
    """Bytes at the peak of a round, with factors taken from the resident size of long runs."""
    table = 20 * len(clusters.entries) + 80 * len(clusters.sides) + 8 * np.sum(clusters.width**2)
    return float(table + 4 * clusters.words.tree.nbytes + 150 * len(clusters.words))


def _refine(bond: Bond, clusters: Clusters, x: Array) -> tuple[float, Words]:
    """The sum of the gains, and the words with those added that carry BULK of it."""
    # The lower bound needs a word in slots where the upper has little to gain, so an environment
    # shares its gains among its slots. For large k it shares them all: patterns then stay few.
    share = 0.2 if bond.k <= 4 else 1.0
    table = (clusters.layout, clusters.entries, clusters.filled, clusters.copies)
    count, total = np.zeros(BINS, np.int64), np.zeros(BINS)
    _gains(*table, bond.gram, x, share, -1, count, total, np.empty((0, 2), np.int32))
    gain = float(np.sum(total[:-1]))
    if gain < VECTOR * bond.d0:
        return gain, clusters.words
    # A flat spectrum of gains must not multiply the words at one stroke.
    last = min(
        np.searchsorted(total.cumsum(), BULK * gain),
        np.searchsorted(count.cumsum(), 2 * len(x) + 100),
    )
    chosen = np.empty((count[: last + 1].sum(), 2), np.int32)
    _gains(*table, bond.gram, x, share, last, count, total, chosen)
    return gain, clusters.words.extended(clusters.sides[chosen[:, 0]], chosen[:, 1].copy())


@compiled
def _gains(
    layout: Longs,
    entries: Ints,
    filled: Flags,
    copies: Longs,
    gram: Array,
    x: Array,
    share: float,
    last: int,
    count: Longs,
    total: Array,
    chosen: Ints,
) -> None:
    """Make a histogram of the gains, and list the (environment, slot) in its bins up to `last`."""
    first, found, slope = 0, 0, np.empty(len(gram))
    for p, (environments, width, start, _) in enumerate(layout):
        slots, empty = np.flatnonzero(filled[p]), np.flatnonzero(~filled[p])[1:]
        for e in range(environments if len(empty) else 0):
            slope[:] = 0
            for i in range(width):
                entry = entries[start + e * width + i]
                value = x[entry >> 1] * (1 - 2 * (entry & 1))
                for s in range(len(gram)):
                    slope[s] += gram[slots[i], s] * value
            mean = 0.0
            for s in empty:
                slope[s] = copies[p] * slope[s] ** 2 / (gram[s, s] + 1e-300)
                mean += slope[s] / len(empty)
            for s in empty:
                gain = (1 - share) * slope[s] + share * mean
                place = int(min(max(-BINS_PER_DECADE * np.log10(gain), 0), BINS - 1))
                count[place] += 1
                total[place] += gain
                if place <= last:
                    chosen[found, 0], chosen[found, 1] = first + e, s
                    found += 1
        first += environments
