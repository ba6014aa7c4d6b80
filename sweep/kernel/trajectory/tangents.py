"""Which tangents a solve carries: one for each parameter, but only one for parameters that act together.

Each tangent costs about as much as the values do. If a model uses beta and phi only in `beta * (1 - phi)`, the
derivatives to both are multiples of one another, so one tangent gives both. `sweep.model.lumping` finds such *lumps*.
With v for the lump's value, the tangent follows one parameter, the *lead*, and for each other one

    dz/dp = dz/d(lead) · (dv/dp) / (dv/d(lead)).

A parameter that moves derived values is in no lump. Its tangent moves them too, by slopes found before the solve.
"""

import functools
from dataclasses import dataclass

import jax
import jax.numpy as jnp

from sweep.experiment.derivation import Derivation
from sweep.experiment.problem import Problem
from sweep.model.equations import Equations, Values
from sweep.model.lumping import Lump, lumps
from sweep.model.targets import Target

from ..cell import follow, magnitudes, nudge


@dataclass(frozen=True)
class Tangent:
    """One row of z after the first, with the targets whose derivatives it gives: one, or those of a lump.

    followers: the names of the values of `derivation` that move with its one target.
    """

    targets: list[Target]
    lump: Lump | None = None
    followers: tuple[str, ...] = ()
    derivation: Derivation | None = None


def plan_tangents(problem: Problem, directions: list[Target]) -> list[Tangent]:
    """The fewest tangents that give the derivatives to all of `directions`. They are the same in every cell."""
    used_outside = _used_outside_the_equations(problem)
    derivation = problem.space.derived
    followers = {target: derivation.moved_by(target, problem.model) for target in directions}
    used_outside |= {target.name for target in directions if followers[target]}
    candidates = {target.name: target for target in directions if target.name not in used_outside}

    tangents = []
    lumped: list[Target] = []
    if len(candidates) > 1:
        changing = {change.target.name for change in problem.interventions.changes}
        for lump in lumps(problem.model.equations, list(candidates), changing):
            targets = [candidates[name] for name in lump.names]
            tangents.append(Tangent(targets, lump))
            lumped += targets

    for target in directions:
        if target not in lumped:
            names = tuple(dict.fromkeys(follower.name for follower in followers[target]))
            tangents.append(Tangent([target], followers=names, derivation=derivation.setting(followers[target])))
    return tangents


def _used_outside_the_equations(problem: Problem) -> set[str]:
    """The names that interventions and levels read or change. The equations do not show all their effects."""
    quantities: list[object] = list(problem.request.levels.values())
    for intervention in (*problem.interventions.changes, *problem.interventions.pulses):
        quantities += vars(intervention).values()
    return {quantity.name for quantity in quantities if isinstance(quantity, Target)}


class Tangents:
    """The planned tangents in one cell, where each lump gets its lead.

    sizes: (direction,), the value of each target, which turns a derivative into an index.
    """

    def __init__(self, equations: Equations, planned: list[Tangent], directions: list[Target], values: Values) -> None:
        self._equations = equations
        self._planned = planned
        self._directions = directions
        self._values = values
        self.sizes = magnitudes(equations, values, directions)

        # Both only for targets in a lump.
        self._is_lead: dict[Target, jax.Array] = {}
        self._multiples: dict[Target, jax.Array] = {}
        for tangent in planned:
            if tangent.lump is not None:
                self._find_lead(tangent.targets, tangent.lump)

        self._follower_slopes: dict[Target, Values] = {}
        for tangent in planned:
            if tangent.followers:
                self._follower_slopes[tangent.targets[0]] = self._slopes_of_followers(tangent)

    def nudged(self, tangent: Tangent, amount: jax.Array) -> Values:
        """The cell's values, moved by `amount` in the direction of one tangent."""
        values = self._values
        for target in tangent.targets:
            own_amount = amount
            if tangent.lump is not None:
                own_amount = jnp.where(self._is_lead[target], amount, 0.0)
            values = nudge(self._equations, values, target, own_amount)
            for name, slope in self._follower_slopes.get(target, {}).items():
                values = values | {name: self._values[name] + slope * amount}
        return values

    def _slopes_of_followers(self, tangent: Tangent) -> Values:
        """By name, each in the shape of the whole quantity."""
        (target,) = tangent.targets

        def followers(amount: jax.Array) -> Values:
            assert tangent.derivation is not None
            nudged = nudge(self._equations, self._values, target, amount)
            nudged = follow(self._equations, tangent.derivation, self._values, nudged, {target: amount})
            return {name: nudged[name] for name in tangent.followers}

        _, slopes = jax.jvp(followers, (0.0,), (1.0,))
        return slopes

    def derivatives(self, rows: jax.Array) -> jax.Array:
        """From a quantity's (tangent, ...) to its derivatives, (..., direction)."""
        by_target = {}
        for tangent, row in zip(self._planned, rows, strict=True):
            for target in tangent.targets:
                by_target[target] = row * self._multiple(target)
        return jnp.stack([by_target[target] for target in self._directions], axis=-1)

    def reaches(self, population: jax.Array) -> jax.Array:
        """(tangent,): the largest factor that turns each into p · dz/dp, which is the change that an index measures."""

        def reach(target: Target) -> jax.Array:
            multiple = jnp.abs(self._multiple(target))
            return jnp.where(jnp.isfinite(multiple), multiple * self._typical_size(target, population), 0.0)

        largest = []
        for tangent in self._planned:
            of_targets = [reach(target) for target in tangent.targets]
            largest.append(functools.reduce(jnp.maximum, of_targets))
        return jnp.array(largest)

    def _multiple(self, target: Target) -> jax.Array | float:
        """What turns a tangent into the derivative to one of its targets."""
        return self._multiples.get(target, 1.0)

    def _typical_size(self, target: Target, population: jax.Array | float) -> jax.Array:
        """The size of the target's value, or a guess if that is 0.

        A starting value counts people. A parameter at 0 does not show its unit: it may be a share, or count people as
        doses a day do. It gets the larger of the two sizes, which asks for more accuracy.
        """
        size = abs(self.sizes[self._directions.index(target)])
        guess = population
        if target.state is None:
            guess = jnp.maximum(population, 1.0)
        return jnp.where(size == 0, guess, size)

    def _find_lead(self, targets: list[Target], lump: Lump) -> None:
        """Takes as the lead the parameter that moves the lump most, since a lesser slope may be mere round-off."""

        def lump_after_nudge(target: Target, amount: jax.Array) -> jax.Array:
            return lump.value(nudge(self._equations, self._values, target, amount))

        slopes = []
        effects = []
        for target in targets:
            _, slope = jax.jvp(functools.partial(lump_after_nudge, target), (0.0,), (1.0,))
            slopes.append(slope)
            effects.append(abs(slope) * self._typical_size(target, 1.0))

        ranks = jnp.stack(effects)
        lead = jnp.argmax(jnp.where(jnp.isfinite(ranks), ranks, -1.0))  # one that is not finite comes last
        lead_slope = jnp.stack(slopes)[lead]
        lead_slope = jnp.where(lead_slope == 0, 1.0, lead_slope)  # if nothing moves the lump, every multiple is 0

        for position, target in enumerate(targets):
            self._is_lead[target] = lead == position
            self._multiples[target] = slopes[position] / lead_slope
