"""`sweep.function` itself: it refuses what is no function of its inputs, and joins the other modules."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from sweep.base.errors import InputError, SweepWarning, place
from sweep.base.names import choose
from sweep.experiment.model_formulas import with_formulas
from sweep.experiment.resolve import load_experiment
from sweep.experiment.spec import Experiment
from sweep.jobs.plan import BACKENDS, ExperimentLike
from sweep.kernel import suitability
from sweep.kernel.steady import conventions
from sweep.model.jax_compat import computing_at_once

from .inputs import Inputs
from .primitives import differentiable
from .tasks import Tasks


def function(
    experiment: ExperimentLike,
    inputs: Sequence[str],
    *,
    backend: str = "auto",
    set: Mapping[str, Any] | None = None,
) -> Callable[[Mapping[str, Any]], dict[str, jax.Array]]:
    """An experiment as a JAX function, for `jit`, `vmap`, `grad` and `jacfwd`. JAX must be in 64-bit mode.

    experiment: as for `run`, but of a single cell: without a grid, scenarios, a table, a sample or a search.
    inputs: the parameters and starting values that the function takes. Each is a number, an array or one element.
    backend, set: as for `run`.

    The function takes a dict with a value for each input, and returns a dict of the outputs with their `status`.
    Where that tells of a failure, they are NaN. Bad input raises `InputError`.
    """
    with place("backend"):
        backend = choose(str(backend), BACKENDS, "a backend")

    with computing_at_once():  # the caller may be tracing
        loaded = load_experiment(experiment, set)
        with place(f"{loaded.label}:"):
            _check_is_one_cell(loaded)
            taken = Inputs(inputs, loaded.problem.space)
            problem = replace(loaded.problem, space=replace(loaded.problem.space, inputs=taken.elements))
            problem = with_formulas(problem)
            notes = [*loaded.notes, *suitability.check(problem), *conventions.notes(problem)]
    for note in notes:
        warnings.warn(note, SweepWarning, stacklevel=2)

    solve = differentiable(Tasks(problem, backend, notes), taken.columns)

    def outputs(values: Mapping[str, Any]) -> dict[str, jax.Array]:
        """The experiment's outputs and their `status`, from a value for each input."""
        _check_64_bits()
        return solve(*taken.flattened(values))

    return outputs


def _check_is_one_cell(experiment: Experiment) -> None:
    if experiment.search is not None:
        section = experiment.search.free[0].section
        raise InputError(
            f"{section} cannot be part of a function, since a search has no derivative here. Remove it, or use"
            " sweep.run."
        )
    sections = [axis.section for axis in experiment.axes]
    if experiment.sample is not None:
        sections.append("[sample]")
    if sections:
        raise InputError(
            f"{sections[0]} makes many cells, but a function is of one. Remove it, name what it varies under inputs,"
            " and use jax.vmap for many values."
        )


def _check_64_bits() -> None:
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise InputError(
            "sweep.function needs 64-bit numbers, but JAX is in 32-bit mode. Call"
            ' jax.config.update("jax_enable_x64", True) at the start of your program.'
        )
