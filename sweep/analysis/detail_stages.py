"""Stages that return more of a cell's workings than a cube holds: matrices, eigenvectors, and every equilibrium.

They are made of the same searches as the ordinary stages in `kernel/steady`, so an analysis agrees with a sweep. The
evaluator compiles and runs them like any other stage.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep.base.status import Status
from sweep.kernel.cell import are_within, cell_values
from sweep.kernel.linear import jacobian
from sweep.kernel.matrices import dense
from sweep.kernel.stages import Stage
from sweep.kernel.steady.along import search_range, typical_size
from sweep.kernel.steady.balance import Balance
from sweep.kernel.steady.bifurcation import fold, fold_number, onset
from sweep.kernel.steady.compartments import Compartments
from sweep.kernel.steady.critical import nearest_root
from sweep.kernel.steady.disease_free import conserved_without_infection, disease_free
from sweep.kernel.steady.edges import finite_part
from sweep.kernel.steady.equilibrium import survey
from sweep.kernel.steady.next_generation import basic_number, generation

Results = dict[str, jax.Array]


@dataclass(frozen=True)
class _DetailStage(Stage):
    """A stage that is run on one parameter set. Each subclass says what it computes from a cell's inputs."""

    @property
    def is_for_few_cells(self) -> bool:
        return True

    def kernel(self) -> Callable[[jax.Array], Results]:
        parts = Compartments(self.problem)
        return functools.partial(self._compute, parts)

    def _compute(self, parts: Compartments, inputs: jax.Array) -> Results:
        raise NotImplementedError


@dataclass(frozen=True)
class LinearisationStage(_DetailStage):
    """The disease-free state and the matrices there. Its results are the fields of `case.Linearisation`."""

    name: str = "linearisation"

    def _compute(self, parts: Compartments, inputs: jax.Array) -> Results:
        p = cell_values(self.problem, inputs)
        rest = disease_free(parts, p)
        first_cases = generation(parts, rest.state, p)
        conserved = Balance(parts, rest, p, imports=True).conserved

        uninfected_rates = functools.partial(parts.rates_of, parts.free, rest.state, p)
        conserved_at_rest = conserved_without_infection(parts, uninfected_rates, rest.state[parts.free], affine=False)
        slopes = jacobian(lambda y: parts.rates(y, p), rest.state)
        return {
            "state": rest.state,
            "reported": rest.reported,
            "new_infections": first_cases.new,
            "transitions": first_cases.transitions,
            "conserved": dense(conserved),
            "conserved_at_rest": dense(conserved_at_rest),
            "slopes": finite_part(slopes),
        }


@dataclass(frozen=True)
class EquilibriaStage(_DetailStage):
    """Every endemic equilibrium that the searches find, with the regime.

    states: (slot, active state). A slot that holds no equilibrium is NaN, and two slots may hold the same one.
    slopes: (slot, active state, active state), the Jacobian at each. In a population that grows or shrinks for ever
        it is that of the shares, since only those are at rest.
    """

    name: str = "equilibria"

    @property
    def gives_up_with(self) -> Status | None:
        return None if self.second else Status.search_failed

    def _compute(self, parts: Compartments, inputs: jax.Array) -> Results:
        p = cell_values(self.problem, inputs)
        balance, search, regime = survey(parts, p, self.second)
        return {
            "states": search.found.states,
            "slopes": lax.map(balance.slopes, search.found.states),
            "regime": regime,
            "status": jnp.where(search.failed, Status.search_failed, Status.ok),
        }


@dataclass(frozen=True)
class CriticalValueStage(_DetailStage):
    """The value of one of the problem's inputs at which R0 = 1, or NaN.

    It takes one further input, the position of the input to vary. So one compiled program serves every parameter.
    """

    name: str = "critical"

    @property
    def inputs(self) -> int:
        return super().inputs + 1

    def _compute(self, parts: Compartments, inputs: jax.Array) -> Results:
        values = inputs[:-1]
        chosen = inputs[-1].astype(int)
        is_chosen = np.arange(values.size) == chosen

        def reproduction_number(trial: jax.Array) -> tuple[jax.Array, jax.Array]:
            p = cell_values(self.problem, jnp.where(is_chosen, trial, values))
            return basic_number(parts, p)

        targets = self.problem.space.inputs
        bounds = jnp.array([search_range(parts, target) for target in targets])
        sizes = jnp.array([typical_size(parts, target) for target in targets])
        root = nearest_root(reproduction_number, values[chosen], bounds[chosen], sizes[chosen]).value
        there = cell_values(self.problem, jnp.where(is_chosen, root, values))
        return {"critical": jnp.where(are_within(parts.equations, there, parts.derivation.bounds), root, jnp.nan)}


@dataclass(frozen=True)
class OnsetStage(_DetailStage):
    """How the endemic branch starts along the problem's bifurcation parameter, and where it folds.

    The branch is followed with short steps at once, since one parameter set gains nothing from a quick first try.
    """

    name: str = "onset"

    def _compute(self, parts: Compartments, inputs: jax.Array) -> Results:
        target = self.problem.request.bifurcation
        assert target is not None
        p = cell_values(self.problem, inputs)
        start = onset(parts, p, target)
        fold_value, is_lost = fold(parts, p, target, start, careful=True)
        number_at_fold = fold_number(parts, p, target, start, fold_value)
        return {
            "critical": start.critical,
            "a": start.a,
            "b": start.b,
            "b_to_R0": start.b_to_R0,
            "direction": start.direction,
            "fold": jnp.where(is_lost, jnp.nan, fold_value),
            "fold_R0": jnp.where(is_lost, jnp.nan, number_at_fold),
        }
