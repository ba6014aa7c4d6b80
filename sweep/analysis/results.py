"""The parts of an analysis, as plain data.

These keys are what `sweep analyze --json` prints and `sweep.analyze` returns, so they are public: add, but never
rename. States are named by label, with one label for each element of an array: `I`, or `I[0-19]`.
"""

import math
from collections.abc import Iterable
from typing import Literal, NotRequired, TypeAlias, TypedDict

import numpy as np

# None stands for a value that does not exist, since JSON has no NaN.
Number = float | None
Matrix = list[list[Number]]
NestedNumbers: TypeAlias = "Number | list[NestedNumbers]"

# How far a claim can be trusted. "evidence" means that it was only tried on sampled states.
Basis = Literal["evidence", "computed", "by construction"]
Direction = Literal["forward", "backward", "none"]


class Eigenvalue(TypedDict):
    real: float
    imag: float


class RouthHurwitz(TypedDict):
    coefficients: list[float]  # of the characteristic polynomial, from the highest power down
    determinants: list[float]  # they end early at one that is zero
    satisfied: bool


class Disc(TypedDict):
    centre: float
    row_radius: float
    column_radius: float


class Gershgorin(TypedDict):
    discs: dict[str, Disc]
    proves_stability: bool


class Stability(TypedDict):
    stable: bool
    growth_rate: float  # the largest real part of an eigenvalue
    eigenvalues: list[Eigenvalue]  # from right to left
    conserved_sums: int  # each would add an eigenvalue of zero, which is left out
    routh_hurwitz: RouthHurwitz | None  # None for a large model
    gershgorin: Gershgorin


class Equilibrium(Stability):
    state: dict[str, Number]


class Bifurcation(TypedDict):
    """How the endemic branch leaves the disease-free state, where `parameter` has its `critical` value."""

    parameter: str
    critical: Number
    a: Number
    b: Number
    direction: Direction
    right_eigenvector: dict[str, Number]
    slopes: dict[str, Number]  # of each state against the parameter, as the branch starts
    fold: Number  # the parameter's value at the lowest R0 that the branch reaches
    fold_R0: Number


class Condition(TypedDict):
    statement: str
    holds: bool
    basis: Basis


class Positivity(TypedDict):
    holds: bool
    can_go_negative: list[str]
    basis: Basis


class Boundedness(TypedDict):
    holds: bool
    total_is_conserved: bool
    basis: Basis


class Lyapunov(TypedDict):
    weights: dict[str, Number]  # of the infected states, scaled so that the largest is 1
    decreases: bool
    decreases_below_disease_free_levels: bool
    samples: int


class LongRuns(TypedDict):
    """How many of the runs from `starts` states have come to each end at the time `until`."""

    starts: int
    until: float
    disease_free: int
    endemic: int
    neither: int
    went_negative: int


class GlobalStability(TypedDict):
    lyapunov: Lyapunov
    runs: LongRuns
    basis: Basis


class WholeAnalysis(TypedDict):
    model: str
    time_unit: str
    parameters: dict[str, NestedNumbers]
    R0: float
    R0_index: dict[str, Number]  # the largest in size first
    critical: dict[str, Number]  # each parameter's value at which R0 = 1
    regime: str  # the name of a `Regime`, or "search_failed"
    infected: list[str]  # the rows and columns of the three matrices
    F: Matrix
    V: Matrix
    next_generation_matrix: Matrix
    conditions: dict[str, Condition]
    disease_free: Equilibrium
    endemic: list[Equilibrium]  # the highest prevalence first
    bifurcation: Bifurcation | None  # None if no parameter is in the new infections
    positivity: Positivity
    boundedness: Boundedness
    global_stability: GlobalStability
    ignored_events: NotRequired[list[str]]  # if the model has any. All the above is of the model without them


def plain_float(value: float | np.ndarray) -> float:
    """The value as Python's own float. Adding 0 turns -0.0, which would be printed with its sign, into 0.0."""
    return float(value) + 0.0


def plain_number(value: float | np.ndarray) -> Number:
    """Like `plain_float`, but None for NaN and for infinities."""
    if not math.isfinite(value):
        return None
    return plain_float(value)


def plain_matrix(matrix: np.ndarray) -> Matrix:
    return [list(map(plain_number, row)) for row in matrix]


def plain_array(array: np.ndarray) -> NestedNumbers:
    """A number, or lists nested as deeply as the array has dimensions."""
    if array.ndim == 0:
        return plain_number(array)
    return [plain_array(part) for part in array]


def by_label(labels: Iterable[str], values: Iterable[float]) -> dict[str, Number]:
    return dict(zip(labels, map(plain_number, values), strict=True))
