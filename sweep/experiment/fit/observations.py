"""[fit.observe]: what each column of the data measures, and with what noise."""

from dataclasses import replace
from typing import Annotated

import numpy as np

from sweep.base.errors import InputError, place
from sweep.base.names import quoted
from sweep.experiment.draft import Draft
from sweep.experiment.outputs import Catalogue, ending_of
from sweep.experiment.problem import Output, Problem, Quantity
from sweep.experiment.schema import Keys, one_of
from sweep.experiment.spec import Factor
from sweep.experiment.values import quantity
from sweep.experiment.varying import Extents
from sweep.model.targets import Target
from sweep.sheets.labels import Dimension, split

from .spec import NOISES, Observation

# The ranges in which a spread that is left out is estimated. At the upper end of k, the noise is as good as Poisson.
_RANGE_OF_K = (1e-2, 1e6)
_RANGE_OF_SDLOG = (1e-4, 1e2)
_RANGE_OF_SD = (1e-5, 1e2)  # times the largest report. Below it, the solver's own error would count.


class ObserveKeys(Keys):
    of: str
    noise: Annotated[str, one_of(*NOISES)]
    spread: object = None
    share: object = None


def read_observation(column: str, written: ObserveKeys, draft: Draft, problem: Problem) -> Observation:
    with place("of:"):
        output, element, label = _series(written.of, problem)

    spread: Quantity | None = None
    if written.noise == "poisson":
        if written.spread is not None:
            raise InputError('has a spread, but poisson noise has none. Remove it, or use "negative_binomial".')
    elif written.spread is None:
        spread = _own_spread(column, draft)
    else:
        spread = _positive("spread", written.spread, draft)

    share = 1.0 if written.share is None else _positive("share", written.share, draft)
    return Observation(column, output, element, label, written.noise, spread, share)


def _series(typed: str, problem: Problem) -> tuple[Output, tuple[int, ...], str]:
    """The series that is meant by a text such as `I` or `new_cases[65+]`, the element's index, and its exact label."""
    model = problem.model
    head, bracket, rest = typed.strip().partition("[")
    catalogue = Catalogue(problem.space.targets)
    if head in catalogue.values and head not in catalogue.series:
        raise InputError(f"{quoted(head)} is one number for the whole run. Name a state, an observable or new_X.")
    output = catalogue.time_series(head)
    if output.name in problem.space.derived.names:  # whose value the trials give too
        output = replace(output, name=output.name + ending_of(output))
    dims = problem.space.targets.subject_dims(str(output.subject))
    if not dims:
        if bracket:
            raise InputError(f"{quoted(typed)} is no element of {output.name}. It is a single number.")
        return output, (), output.name

    inside = rest.removesuffix("]")
    labels = [inside] if len(dims) == 1 else split(inside)
    if not bracket or len(labels) != len(dims):
        example = ",".join(str(model.dims[dim][0]) for dim in dims)
        raise InputError(
            f'{output.name} has a value for each group. Name one, as in "{output.name}[{example}]", or give the model'
            " an observable for their sum."
        )
    element = []
    exact = []
    for dim, label in zip(dims, labels, strict=True):
        element.append(Dimension(dim, model.dims[dim]).position(label, f"a label of {dim}"))
        exact.append(str(model.dims[dim][element[-1]]))
    return output, tuple(element), f"{output.name}[{','.join(exact)}]"


def _positive(key: str, written: object, draft: Draft) -> Quantity:
    """A number or a parameter that is above 0 in every cell. Each cell checks a derived one for itself."""
    value = quantity(key, written, draft.targets)
    if isinstance(value, Target) and value.name in draft.derived.names:
        return value
    least = Extents(draft).least(value)
    is_fitted = any(free.target == value for free in draft.free)
    if least < 0 or (least == 0 and not is_fitted):
        subject = f'"{value.label}" can be' if isinstance(value, Target) else "it is"
        raise InputError(f"{key}: {subject} {least:g}. It must be above 0.")
    return value


def _own_spread(column: str, draft: Draft) -> Target:
    name = f"spread_{column}"
    if name in draft.targets.declared:
        raise InputError(f"has no spread, and {quoted(name)} is a parameter already. Add spread = {quoted(name)}.")
    return Target(name, name)


def spread_to_estimate(observation: Observation, values: np.ndarray, draft: Draft) -> Factor | None:
    """The range of a spread that is left out. `values` are those of its column: (data set, report)."""
    target = observation.spread
    if not isinstance(target, Target) or target.name in draft.targets.declared:
        return None
    low, high = _RANGE_OF_K if observation.noise == "negative_binomial" else _RANGE_OF_SDLOG
    if observation.noise == "normal":
        largest = np.nan_to_num(abs(values)).max(axis=1)
        largest = largest[largest > 0] if largest.any() else np.ones(1)
        low = _RANGE_OF_SD[0] * float(largest.min())
        high = _RANGE_OF_SD[1] * float(largest.max())
    return Factor(target, "loguniform", {"low": low, "high": high})
