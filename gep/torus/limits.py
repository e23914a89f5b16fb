"""From the sums of a run to the limit of long times, and the reasons to doubt it.

The slope of a mean square, between windows of t / 2 and t, falls towards its limit as t doubles.
For D_s the rest is a t^(-d/2), which Richardson's rule removes, and terms of order t^(-d) and
t^(-1-d/2). For D it falls at least as t^(-1-d/2). So the estimates form a ladder, on which each
rung has at most a half to a third of the bias of the last, and √2 times its error. The result is
taken a few rungs after the last one that makes a visible change.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._checks import Array
from ..lattice.gas import is_single_file
from ..sampling.estimate import Estimate, average, exact
from .kernel import FIRST_LEVEL
from .plan import STREAMS, Plan, Stream

COLLECTIVE, TAGGED = "D and σ", "D_s and f"
VISIBLE, GLARING = 2.0, 5.0  # changes, in standard errors: at the next rung, and at any later one
CROSSING = 24  # the torus is felt from t = length² / (CROSSING (D + D_s)) on
FEWEST_SNAPSHOTS, FEWEST_HOPS = 64, 100  # in an episode, and in a stream


class Limits:
    """D, D_s and f at one density, with `doubts()` about them."""

    def __init__(self, plan: Plan, streams: list[Stream]) -> None:
        self.plan, self.torus, self.rho = plan, plan.torus, streams[0].rho
        gas = self.torus.gas
        self.chi, self.mobility = gas.compressibility(self.rho), self.torus.mobility(self.rho)
        self.dimension = min(len(gas.lattice.periods), np.linalg.matrix_rank(self.torus.steps))
        self.sums = np.array([stream.sums for stream in streams]) / plan.episodes
        self.frozen = sum(stream.frozen for stream in streams)
        self._check_moving()
        means = self._means(streams)
        self.ladders = {COLLECTIVE: means.apply(self._collective)}
        if not is_single_file(gas):
            self.ladders[TAGGED] = means.apply(self._tagged)
        # First with all windows, to learn D + D_s; then with those that do not feel the torus.
        self.rungs = {name: self._settled(name, math.inf) for name in self.ladders}
        self.horizon = self._horizon()
        self.rungs = {
            name: self._settled(name, self.horizon) or n for name, n in self.rungs.items()
        }

    @property
    def diffusivity(self) -> Estimate:
        """D."""
        return self.ladders[COLLECTIVE][self.rungs[COLLECTIVE] or -1]

    @property
    def correlation_factor(self) -> Estimate:
        """f."""
        if TAGGED not in self.ladders:
            return exact(np.array(0.0))
        return self.ladders[TAGGED][self.rungs[TAGGED] or -1]

    @property
    def self_diffusivity(self) -> Estimate:
        """D_s."""
        return self.correlation_factor * (self.mobility / self.rho)

    def doubts(self) -> Iterator[str]:
        """What to warn of, each with its remedy."""
        plan, size, where = self.plan, self.torus.size, f"at rho = {self.rho:g}"
        if self.frozen:
            yield f"size = {size} is too small {where}: {self._frozen_starts()}. Use a larger size"
        hops = 2 * self.mobility * self.torus.sites * plan.time / STREAMS
        hops /= np.max(np.sum(plan.steps**2, axis=1))
        need = max(plan.time_for(FEWEST_SNAPSHOTS), plan.time * FEWEST_HOPS / hops)
        if plan.time < need:
            yield (
                f"time = {plan.asked:g} is too short {where}: the error bars cannot be trusted. "
                f"Use time >= {1.05 * max(need, plan.time_for(4 * FEWEST_SNAPSHOTS)):.2g}"
            )
            return
        if plan.gradient and size < (enough := self.torus.least_faithful_size):
            larger = Plan(replace(self.torus, size=enough), plan.asked, plan.seed)
            if not larger.gradient:
                yield (
                    f"size = {size} is too small for {COLLECTIVE} {where}: on this torus the "
                    f"drifts cancel, which gives D_0. Use size >= {8 * enough}"
                )
        if not (plan.gradient or self.frozen) and np.mean(self.sums[:, 2, 0] > 0) < 0.5:
            yield (
                f"time = {plan.asked:g} is too short for {COLLECTIVE} {where}: the states that "
                "move D off D_0 are so rare that most streams met none, so the tiny error cannot "
                f"be trusted. Use time >= {10 * plan.time:.2g}"
            )
        for name, rung in self.rungs.items():
            if rung is None:
                yield (
                    f"time = {plan.asked:g} is too short for {name} {where}: windows of up to "
                    f"{self._times(name)[-1]:.3g} show no plateau, so the bias may exceed the "
                    f"error. Use time >= {1.05 * plan.time_for(2 ** (plan.levels + 1)):.2g}"
                )
            elif (factor := self._enlargement(name, rung)) > 1:
                enough = math.ceil(2 * factor * size)
                yield (
                    f"size = {size} is too small for {name} {where}: the torus may differ from the "
                    f"infinite gas by more than the error. Use size >= {enough}"
                )

    def _means(self, streams: list[Stream]) -> Estimate:
        """The sums of an episode, less their regression on the excess of particles (of mean 0)."""
        particles = np.array([stream.particles for stream in streams]) / self.plan.episodes
        x, y = (particles - self.rho * self.torus.sites)[:, None, None], self.sums
        moments = np.stack(np.broadcast_arrays(x, y, x * x, x * y), axis=1)
        keys = tuple((self.plan.seed, self.rho, stream.index) for stream in streams)
        return average(moments, np.ones(STREAMS), keys).apply(
            lambda m: m[1] - m[0] * (m[3] - m[0] * m[1]) / np.maximum(m[2] - m[0] ** 2, 1e-9)
        )

    def _collective(self, means: Array) -> Array:
        """D_0 less the integrated autocorrelation of the total drift (Green and Kubo)."""
        square = means[2]
        integral = np.diff(square) / 2.0 ** np.arange(len(square) - 1) - square[0]
        return (self.mobility - self.plan.interval * integral / 2 / self.torus.sites) / self.chi

    def _tagged(self, means: Array) -> Array:
        """Squared displacements over squared steps: chance in the number of hops cancels."""
        ratio = means[0, FIRST_LEVEL:] / means[1, FIRST_LEVEL:]
        slope = 2 * ratio[1:] - ratio[:-1]
        return slope[1:] + np.diff(slope) / (2 ** (self.dimension / 2) - 1)

    def _times(self, name: str) -> Array:
        """The longest window of each rung."""
        return self.plan.interval * 2.0 ** np.arange(self.plan.levels)[-len(self.ladders[name]) :]

    def _settled(self, name: str, horizon: float) -> int | None:
        """The rung to report, if the ladder reaches it within the horizon."""
        margin = 3 if name == TAGGED and self.dimension == 1 else 2
        changes = self.ladders[name][self._times(name) <= horizon].apply(np.diff)
        size, error = np.abs(changes.value), changes.error
        for last in range(len(size) + 1 - margin):
            if size[last] <= VISIBLE * error[last] and np.all((size <= GLARING * error)[last:]):
                return last + margin
        return None

    def _horizon(self) -> float:
        length = self.torus.size * self.torus.gas.lattice.shortest_period
        anisotropy = np.linalg.eigvalsh(self.torus.uncorrelated(self.rho))[-1] / self.mobility
        spread = anisotropy * (abs(self.diffusivity.value) + abs(self.self_diffusivity.value))
        return length**2 / (CROSSING * spread) if spread else math.inf

    def _enlargement(self, name: str, rung: int) -> float:
        """The factor by which the size falls short."""
        times = self._times(name)
        if name == COLLECTIVE:  # its shift is of the order of what changes once the torus is felt
            return math.sqrt(times[rung - 2] / (4 * self.horizon)) if rung > 2 else 0.0
        # The torus lacks the longest density modes. The tag couples to them by D - (ρ D_s)'.
        d, own, rho = self.diffusivity.value, self.self_diffusivity, self.rho
        h = 1e-3 * min(rho, self.torus.gas.k - rho)
        slope = (self.torus.mobility(rho + h) - self.mobility) / h * self.correlation_factor.value
        shift = self.chi * ((d - slope) / rho) ** 2 / (abs(d) + abs(own.value)) / self.torus.sites
        visible = (1.5 * shift / own.error) ** (2 / self.dimension) if own.error else math.inf
        return min(math.sqrt(times[rung] / self.horizon), visible)

    def _frozen_starts(self) -> str:
        starts = STREAMS * self.plan.episodes
        return f"{self.frozen} of {starts} starts were frozen, with no hop that the rule allows"

    def _check_moving(self) -> None:
        if np.count_nonzero(self.sums[:, 1, -1]) < 3:
            cause = f"{self._frozen_starts()}. Use a larger size, or another density"
            raise ValueError(
                f"next to nothing moved at rho = {self.rho:g}: "
                + (cause if self.frozen else f"time = {self.plan.asked:g} is far too short")
            )
