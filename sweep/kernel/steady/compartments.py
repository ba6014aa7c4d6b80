"""A model's states by the part that they play at equilibrium."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from sweep.experiment.spec import Problem
from sweep.experiment.values import base_values
from sweep.model.equations import Values
from sweep.model.probing import Probe, ordinary_values
from sweep.model.rewriting import rewritten

from ..guards import guard_roots
from ..linear import jacobian, largest, left_null_projector


class Compartments:
    """Index arrays into the state vector.

    Counters, which no rate depends on, are left out of `free` and `active`: cumulative deaths grow for
    ever, yet the rest of the model has its equilibria.
    """

    def __init__(self, problem: Problem) -> None:
        self.equations = equations = problem.model._equations
        subjects = [output.subject for output in problem.outputs if not isinstance(output.subject, str)]
        moving = [*problem.inputs, *problem.directions, *subjects, *(change.target for change in problem.changes)]
        varying = {target.name for target in moving} | ({problem.bifurcation.name} if problem.bifurcation else set())
        values = base_values(problem.targets, problem.fixed)
        self.probe = probe = Probe(equations, ordinary_values(problem.model.parameters, values, varying))
        self.infected, self.receivers = probe.infected, probe.receivers
        self.counters = np.flatnonzero(probe.counters)
        self.free = np.flatnonzero(~probe.counters & ~equations.infected)
        self.active = np.flatnonzero(~probe.counters)
        self.rates = jax.jit(rewritten(lambda y, p: equations.rates(0.0, y, p), guard_roots))
        self.new_infections = jax.jit(rewritten(lambda y, p: equations.new_infections(0.0, y, p), guard_roots))

    def rates_of(self, states: np.ndarray, y: jax.Array, p: Values, u: jax.Array) -> jax.Array:
        """The rates of some states as a function of their values `u`, the others being as in `y`."""
        return self.rates(y.at[states].set(u), p)[states]

    def _ordinary(self, states: np.ndarray, y: jax.Array) -> jax.Array:
        """A point with nothing special about it, at which these states are of the size that they have in `y`."""
        return self.probe.point * largest(y[states]) / self.probe.point[states].max(initial=1e-300)

    def round_off(self, y: jax.Array, p: Values) -> jax.Array:
        """What each rate may be left with where flows cancel, as births mu N and deaths mu S do."""
        return 1e-13 * jnp.nan_to_num(abs(self.rates(self._ordinary(self.active, y), p)), posinf=0.0)

    def conserved(self, states: np.ndarray, y: jax.Array, p: Values) -> jax.Array:
        """The projector onto the sums of these states that never change, times a typical rate."""
        slopes = jacobian(functools.partial(self.rates_of, states, y, p), self._ordinary(states, y)[states])
        return left_null_projector(slopes) * largest(jnp.diagonal(slopes))

    @functools.cached_property
    def linear_without_infection(self) -> bool:
        """Whether the rates bend at any scale. This only picks the search: its result is verified anyway."""
        base = np.where(self.equations.infected, 0, self.probe.point)
        directions = np.random.default_rng(2).uniform(0.1, 1, (2, base.size)) * base
        rates = [
            [self.equations.evaluate(scale * (base + k * direction), self.probe.p)["rates"] for k in (0, 1, 2)]
            for direction in directions
            for scale in (1e-6, 1e-3, 1, 1e3, 1e6)
        ]
        low, middle, high = np.moveaxis(np.array(rates), 1, 0)
        return bool((abs(low - 2 * middle + high) <= 1e-12 * (abs(low) + abs(high)).max(axis=1, keepdims=True)).all())
