"""The bifurcation stage: how the endemic branch starts at R0 = 1, and how far back it bends.

Each kind has one function, from a `BifurcationCell` and the `Output` to its value.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from sweep.base.status import Status
from sweep.experiment.kinds import ByKind
from sweep.experiment.problem import Output
from sweep.model.equations import Values
from sweep.model.targets import Target

from .along import Along
from .bifurcation import fold, fold_number, onset
from .compartments import Compartments
from .critical import goal_of, where_goal_is_one
from .disease_free import disease_free
from .next_generation import basic_number


class BifurcationCell:
    """What the stage knows of one cell.

    target: the parameter along which the branch is found. For one that only sets the R0 which [derived] asks for,
        that is the solved one, which gives the same branch.
    b: the coefficient, for the parameter that was asked for.
    onset: where and how it starts. It is NaN if it does not, and so is whatever is computed from it.
    status: that of the outputs that have been computed.
    """

    def __init__(self, parts: Compartments, p: Values, target: Target, second_try: bool) -> None:
        self.parts = parts
        self.p = p
        self.second_try = second_try
        self.target = target
        if parts.derivation.solved is not None and parts.derivation.moves_goal(target):
            self.target = parts.derivation.solved
        self.onset = onset(parts, p, self.target)
        self.b = self.onset.b
        if self.target != target:
            self._measure_along_goal(target)

        # An R0 that never reaches 1 is no trouble. One that is undefined is, unless the search has got past that.
        _, status_of_number = basic_number(parts, p)
        status = jnp.where(jnp.isfinite(self.onset.critical), Status.ok, status_of_number)
        self.status = jnp.where(disease_free(parts, p).only_shares, Status.no_disease_free_state, status)

    def _measure_along_goal(self, source: Target) -> None:
        """Takes b to the source by the chain rule. There is no onset if the source cannot make the goal 1."""
        along = Along(self.parts, source)
        critical = where_goal_is_one(self.parts, self.p, source)
        _, slope = jax.jvp(lambda x: goal_of(self.parts, along.at(self.p, x)), (critical,), (jnp.ones(()),))
        self.onset = jax.tree.map(lambda part: jnp.where(jnp.isfinite(critical), part, jnp.nan), self.onset)
        self.b = self.onset.b_to_R0 * slope

    def unless_lost(self, lost: jax.Array, value: jax.Array) -> jax.Array:
        """`value`, or NaN with the status `search_failed` where the branch was lost. That gets a cell a second try."""
        self.status = jnp.where(lost, Status.search_failed, self.status)
        return jnp.where(lost, jnp.nan, value)


BIFURCATION = ByKind[Callable[[BifurcationCell, Output], jax.Array]]("bifurcation", module=__name__)


def bifurcation_outputs(
    parts: Compartments, outputs: list[Output], p: Values, target: Target, second_try: bool
) -> dict[str, jax.Array]:
    """The value of each output by its name, and the `status`."""
    cell = BifurcationCell(parts, p, target, second_try)
    results = {}
    for output in outputs:
        results[output.name] = BIFURCATION[output.kind](cell, output)
    results["status"] = cell.status
    return results


@BIFURCATION.register("bifurcation_a")
def _coefficient_a(cell: BifurcationCell, output: Output) -> jax.Array:
    return cell.onset.a


@BIFURCATION.register("bifurcation_b")
def _coefficient_b(cell: BifurcationCell, output: Output) -> jax.Array:
    return cell.b


@BIFURCATION.register("fold_R0")
def _fold_R0(cell: BifurcationCell, output: Output) -> jax.Array:
    value, lost = fold(cell.parts, cell.p, cell.target, cell.onset, careful=cell.second_try)
    number = fold_number(cell.parts, cell.p, cell.target, cell.onset, value)
    return cell.unless_lost(lost, number)
