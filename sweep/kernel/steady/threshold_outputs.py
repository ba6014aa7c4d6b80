"""The threshold stage: the outputs that follow from the disease-free state and the first cases there.

Each kind has one function, from a `ThresholdCell` and the `Output` to its value. The stage does the rest: the value is
NaN where there is no disease-free state, the status follows from what the function has asked the cell for, and JAX
differentiates it. A function returns NaN where its output has no meaning, as `critical` does where no value gives
R0 = 1. That is no failure, and leaves the status as it is.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from sweep.base.status import Status
from sweep.experiment.kinds import ByKind
from sweep.experiment.problem import Output
from sweep.model.equations import Values
from sweep.model.targets import Target

from ..matrices import dense
from .compartments import RESCALING, Compartments, is_same_when_rescaled
from .critical import critical_value
from .disease_free import disease_free
from .effective import observe
from .eigen import eigenvalues, rightmost
from .eigen_derivative import as_eigenvalue
from .next_generation import basic_number, generation


class ThresholdCell:
    """What the stage knows of one cell. It notes what the outputs rest on, so that the status reports only that.

    parts: the model's equations, with its states sorted into infected, free and counting ones.
    p: the cell's parameters by name.
    rest: the disease-free state.
    """

    def __init__(self, parts: Compartments, p: Values) -> None:
        self.parts = parts
        self.p = p
        self._number, self._status_of_number = basic_number(parts, p)
        self.rest = disease_free(parts, p)
        self._needs_number = False
        self._unsettled: list[jax.Array] = []
        self._gave_up = ~self.rest.found

    def R0(self) -> jax.Array:
        """R0, or NaN where it is undefined. Once an output has asked for it, the status says why it is NaN."""
        self.report_on_R0()
        return self._number

    def report_on_R0(self) -> None:
        """Makes an undefined R0 show in the status."""
        self._needs_number = True

    def report_unsettled(self, condition: jax.Array) -> None:
        """Makes the status `no_disease_free_state` where the condition holds."""
        self._unsettled.append(condition)

    def give_up(self, condition: jax.Array) -> None:
        """Leaves the cell to the second try where the condition holds. Only a sparse model has one."""
        self._gave_up |= condition

    def status(self) -> jax.Array:
        """The status of the outputs that have been computed."""
        if self._needs_number:
            status = self._status_of_number
        else:
            status = jnp.where(self.rest.found, Status.ok, Status.no_disease_free_state)
        for condition in self._unsettled:
            status = jnp.where(condition, Status.no_disease_free_state, status)
        if self.parts.is_sparse:
            status = jnp.where(self._gave_up, Status.search_failed, status)
        return status


THRESHOLD = ByKind[Callable[[ThresholdCell, Output], jax.Array]]("threshold", module=__name__)


def threshold_outputs(parts: Compartments, outputs: list[Output], p: Values) -> dict[str, jax.Array]:
    """The value of each output by its name, and the `status`."""
    cell = ThresholdCell(parts, p)
    results = {}
    for output in outputs:
        value = THRESHOLD[output.kind](cell, output)
        results[output.name] = jnp.where(cell.rest.found, value, jnp.nan)
    results["status"] = cell.status()
    return results


@THRESHOLD.register("R0")
def _R0(cell: ThresholdCell, output: Output) -> jax.Array:
    return cell.R0()


@THRESHOLD.register("critical")
def _critical(cell: ThresholdCell, output: Output) -> jax.Array:
    assert isinstance(output.subject, Target)
    cell.report_on_R0()
    root = critical_value(cell.parts, cell.p, output.subject)
    cell.give_up(root.gave_up)
    return root.value


@THRESHOLD.register("dfe")
def _dfe(cell: ThresholdCell, output: Output) -> jax.Array:
    """The subject at the disease-free state. Where only the shares settle, what depends on them alone has a value."""
    rest = cell.rest

    def subject_at(y: jax.Array) -> jax.Array:
        return observe(cell.parts, str(output.subject), y, cell.p)

    value = subject_at(rest.reported)
    if not cell.parts.may_settle_by_shares:
        return value

    at_shares = subject_at(rest.state)
    rescaled = subject_at(RESCALING * rest.state)
    is_share = rest.only_shares & is_same_when_rescaled(rescaled, at_shares)
    value = jnp.where(is_share, at_shares, value)
    cell.report_unsettled(rest.only_shares & jnp.isnan(value).any())
    return value


def _largest_real_part(slopes: jax.Array) -> jax.Array:
    """Of the eigenvalues of a Jacobian, with its derivative. An empty one has minus infinity."""
    if not slopes.size:
        return jnp.asarray(-jnp.inf)
    leading = rightmost(eigenvalues(slopes))
    return as_eigenvalue(slopes, leading).re


@THRESHOLD.register("dfe_growth_rate")
def _dfe_growth_rate(cell: ThresholdCell, output: Output) -> jax.Array:
    """The Jacobian is block triangular there, so its eigenvalues are those of F - V and those of the free states."""
    first = generation(cell.parts, cell.rest.state, cell.p)
    of_infected = _largest_real_part(first.new - first.transitions)
    of_free = _largest_real_part(dense(cell.rest.slopes))
    return jnp.where(of_free > of_infected, of_free, of_infected)
