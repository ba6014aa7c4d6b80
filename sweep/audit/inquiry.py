"""What the three stages without integration in time have in common: their arguments, and reading a state of rest."""

from dataclasses import dataclass

import numpy as np

from sweep.model.naming import is_effective_number

from .arrays import Arrays, nan_as_infinite
from .cells import Cells
from .deadline import Deadline
from .estimate import Estimate
from .reproduction import effective_number
from .slopes import Slopes

# A state whose relative doubt is this large says nothing, and is not perturbed by more.
USELESS_DOUBT = 0.1
# To find the doubt of an observable, the states are moved by between one and two times this many of their own doubts.
_PERTURBATION = 10


@dataclass(frozen=True)
class Inquiry:
    """Some cells whose outputs are to be estimated.

    run: the run's values. They only tell which of several solutions is meant.
    carefully: whether this is the second look, which may cost more.
    copies: of each so many cells, all but the first are its close neighbours, for differences.
    """

    slopes: Slopes
    cells: Cells
    run: Arrays
    carefully: bool
    deadline: Deadline
    copies: int = 1


def observed_at(
    slopes: Slopes, subject: str, y: np.ndarray, parameters: np.ndarray, relative_doubt: np.ndarray
) -> Estimate:
    """A state, an observable or Rt at the states of rest `y`, (cell, state). One that reads a NaN is unknown."""
    plain = _observed(slopes, subject, y, parameters)

    # Each state is moved by another share, so that a difference or a ratio of two moves too.
    shares = _PERTURBATION * np.minimum(relative_doubt, USELESS_DOUBT)[:, None] * np.linspace(1, 2, y.shape[1])
    moved = _observed(slopes, subject, y * (1 + shares), parameters)
    doubt = nan_as_infinite(plain.doubt + abs(moved.value - plain.value))

    population = np.nansum(abs(y), axis=1)
    is_useful = relative_doubt < USELESS_DOUBT
    return Estimate(plain.value, doubt).allowing_round_off(population).doubted(~is_useful)


def _observed(slopes: Slopes, subject: str, y: np.ndarray, parameters: np.ndarray) -> Estimate:
    if is_effective_number(slopes.setting.problem.model, subject):
        return effective_number(slopes, np.nan_to_num(y), parameters)
    flat = slopes(y, parameters).observed[:, slopes.observed[subject]]
    value = flat.reshape(len(y), *slopes.setting.problem.subject_shape(subject))
    return Estimate(value, np.zeros_like(value))
