"""The trajectory stage: one function for each kind of output, and the kernel that solves a cell and calls them.

To add a kind, give it an entry in the table of `sweep.experiment.kinds`, and register a function here. The entry's
`tracks` make the solve keep what the function reads, and keep it accurately. `Tracked` lists what there is to read.

The function works on plain values, with any arithmetic of `jax.numpy`, and returns one number for each element of the
subject. JAX differentiates it, so its derivatives and indices need no code.
"""

import functools
from collections.abc import Callable

import diffrax
import jax
import jax.numpy as jnp

from sweep.base.status import MUST_SLIDE, Status
from sweep.experiment.kinds import ByKind, Tracks
from sweep.experiment.problem import Output, Problem
from sweep.model.rewriting import rewritten

from ..cell import cell_values, sensitivities
from .arrays import Time
from .blueprint import Blueprint
from .solve import Results, Solved, Solver, without_checks_of_times
from .system import Mode, System
from .tracked import Quantities, Tracked, quantities_at_end, quantities_at_saved_time
from .troubles import Trouble
from .troughs import SMALLEST_TRUSTED

READERS = ByKind[Callable[[Tracked], jax.Array]]("trajectory", module=__name__)


@READERS.register("series")
def _series(subject: Tracked) -> jax.Array:
    return subject.at_saved_time


@READERS.register("new")
def _new(subject: Tracked) -> jax.Array:
    return subject.interval


@READERS.register("cumulative")
def _cumulative(subject: Tracked) -> jax.Array:
    return subject.integral


@READERS.register("final")
def _final(subject: Tracked) -> jax.Array:
    return subject.end


@READERS.register("min")
def _min(subject: Tracked) -> jax.Array:
    return subject.minimum


@READERS.register("peak")
def _peak(subject: Tracked) -> jax.Array:
    return subject.maximum


@READERS.register("peak_time")
def _peak_time(subject: Tracked) -> jax.Array:
    return subject.time_of_maximum


@READERS.register("total")
def _total(subject: Tracked) -> jax.Array:
    return subject.integral


@READERS.register("time_above")
def _time_above(subject: Tracked) -> jax.Array:
    return subject.time_above_level


def trajectory_kernel(
    problem: Problem, method: str, steps: int | jax.Array, second: bool, slides: bool = False
) -> Callable[[jax.Array], Results]:
    """The function from one cell's inputs to its outputs, their derivatives and indices, and its `status`.

    steps: the most that the cell may take.
    second: asks for the slower way, which follows states of any size.
    slides: whether it can follow a solution that slides. If not, such a cell has the status `MUST_SLIDE`.
    """
    blueprint = Blueprint(problem)
    solver = Solver(blueprint, method, steps, second)
    return solving_kernel(blueprint, solver, functools.partial(all_results, second=second), slides)


def solving_kernel(
    blueprint: Blueprint, solver: Solver, finish: Callable[[System, Solved], Results], slides: bool = False
) -> Callable[[jax.Array], Results]:
    """The function that solves a cell, saving its series on the way, and returns what `finish` makes of that."""

    def kernel(inputs: jax.Array) -> Results:
        system = System(blueprint, cell_values(blueprint.problem, inputs), slides)

        def save_series(t: Time, z: jax.Array, mode: Mode) -> Results:
            saved: Results = {}
            for output in blueprint.series:
                saved |= _read(system, output, quantities_at_saved_time(system, output, t, z, mode))
            return saved

        solved = solver.solve(system, save_series)
        return finish(system, solved)

    if blueprint.series:
        return rewritten(kernel, without_checks_of_times)
    return kernel


def all_results(system: System, solved: Solved, second: bool) -> Results:
    """The series that were saved on the way, the outputs that are read at the end, and the status."""
    blueprint = system.blueprint
    results = dict(solved.saved)
    is_defined = jnp.asarray(True)
    for output in blueprint.outputs:
        if output.kind.is_series:
            continue
        results |= _read(system, output, quantities_at_end(system, solved, output))
        is_defined &= jnp.isfinite(results[output.name]).all()

    if blueprint.directions and (blueprint.jumps_with_state or blueprint.has_hidden_events):
        # The tangents leave out how the moment of such a jump moves, so they are wrong once one has been crossed.
        has_jumped = Trouble.jumped.is_in(solved.troubles)
        names_of_values = {output.name for output in blueprint.outputs}
        for name in sorted(results.keys() - names_of_values):
            results[name] = jnp.where(has_jumped, jnp.nan, results[name])
        is_defined &= ~has_jumped

    results["status"] = _status(solved, is_defined, second)
    return results


def _read(system: System, output: Output, quantities: Quantities) -> Results:
    """The output by its kind's function, with its derivatives and indices if those are asked for."""
    blueprint = system.blueprint
    value = _computed(blueprint, output, _values_of(quantities))
    if _may_be_read_in_a_trough(blueprint, output):
        value = jnp.where(abs(value) < SMALLEST_TRUSTED, 0.0, value)
    if blueprint.tape or not blueprint.is_differentiated(output):
        return {output.name: value}

    tangents = {name: rows[1:] for name, rows in quantities.items()}
    derivatives = system.tangents.derivatives(by_chain_rule(blueprint, output, quantities, tangents))
    return {output.name: value} | sensitivities(output.name, value, derivatives, system.tangents.sizes)


def by_chain_rule(blueprint: Blueprint, output: Output, quantities: Quantities, tangents: Quantities) -> jax.Array:
    """(tangent, ...): the output's tangents, from those of its quantities, which are each (tangent, element)."""
    values = _values_of(quantities)

    def along(tangent: Quantities) -> jax.Array:
        _, of_output = jax.jvp(functools.partial(_computed, blueprint, output), (values,), (tangent,))
        return of_output

    return jax.vmap(along)(tangents)


def _values_of(quantities: Quantities) -> Quantities:
    return {name: rows[0] for name, rows in quantities.items()}


def _computed(blueprint: Blueprint, output: Output, values: Quantities) -> jax.Array:
    subject = Tracked(blueprint.problem.time.observed, values)
    return READERS[output.kind](subject).reshape(blueprint.problem.subject_shape(output.subject))


def _may_be_read_in_a_trough(blueprint: Blueprint, output: Output) -> bool:
    """Whether a value that is too small to be trusted could mislead, and so is stored as 0.

    A plain series is spared the cost at each saved time, since it is promised only to a share of the population.
    """
    if output.kind.is_series:
        return blueprint.is_differentiated(output)
    return bool(output.kind.tracks & (Tracks.end | Tracks.minimum))


def _status(solved: Solved, is_defined: jax.Array, second: bool) -> jax.Array:
    """The status of the first of these troubles that the cell has."""
    # `step_limit` is what hands a cell from the first try to the second.
    status_if_lost = Status.diverged if second else Status.step_limit
    outcomes = [
        (Trouble.must_slide.is_in(solved.troubles), MUST_SLIDE),
        (Trouble.contradicted.is_in(solved.troubles), Status.diverged),
        (solved.result == diffrax.RESULTS.max_steps_reached, Status.step_limit),
        (solved.is_lost, status_if_lost),
        (solved.result != diffrax.RESULTS.successful, Status.diverged),
        (~is_defined, Status.undefined_output),
        (Trouble.negative.is_in(solved.troubles), Status.negative_state),
    ]
    conditions, statuses = zip(*outcomes, strict=True)
    return jnp.select(conditions, statuses, Status.ok).astype(jnp.int8)
