"""The audit's function for each output of the bifurcation at R0 = 1: the coefficients a and b, and the fold.

At the critical value of the parameter P, the Jacobian J of the disease-free state y0 has the eigenvalue 0, with the
left and right null vectors v and w. The coefficients of Castillo-Chavez and Song (2004, Math. Biosci. Eng. 1, 361-404)
are both derivatives of the number v J w:

    a = d/ds  v J(y0 + s w) w           b = d/dP  v J(y0(P), P) w

The kernels differentiate exactly. Here both are five-point differences of Jacobians.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sweep.experiment.kinds import ByKind
from sweep.experiment.problem import Output
from sweep.model.targets import Target

from . import matrices
from .arrays import nan_as_infinite
from .cells import Cells
from .critical import Critical, goal_of
from .differences import FIVE_POINT_STEP, Stencil
from .disease_free import DiseaseFree, disease_free, endemic_totals
from .estimate import Estimate, Estimates
from .fold import Branch
from .inquiry import Inquiry
from .matrices import block, product
from .reproduction import basic_number
from .settling import Balance
from .slopes import Slopes

# Where v J w is taken, in steps. It is the order in which a five-point `Stencil` lays out a cell and its neighbours.
_OFFSETS = np.array([0, -1, 1, -2, 2])
# The steps along w that are tried for a, as shares of the population.
_STEPS_IN_STATE = (1e-3, 1e-4, 1e-5, 1e-7, 1e-9)
# The round-off in v J w, as a share of the terms that add up to it.
_ROUND_OFF = 10 * matrices.EPSILON
# An output's relative error is taken as this many times that of the disease-free state and the critical value.
_MAGNIFICATION = 10

# The eigenvalue 0 is simple if the second smallest singular value exceeds this share of the largest.
_SIMPLE = 1e-6
# For the uninfected part of w: a singular value below this share of the largest counts as 0,
_RANK_CUTOFF = 1e-11
# and the equations count as solved if their residual is below this share.
_SOLVED = 1e-9
# A conserved total stays fixed if one step of the parameter changes it by less than this share of the population.
_FIXED_TOTAL = 1e-12


@dataclass(frozen=True)
class Onset:
    """The cells of an inquiry with the parameter `target` at its critical value, or as it was where there is none."""

    inquiry: Inquiry
    target: Target
    cells: Cells
    rest: DiseaseFree
    totals: np.ndarray  # (cell, active, active): the projector onto the totals that infection conserves
    left: np.ndarray  # v, as (cell, state)
    right: np.ndarray  # w, as (cell, state)

    def growth(self, jacobians: np.ndarray) -> np.ndarray:
        """v J w as (cell, offset), from each cell's Jacobians at the `_OFFSETS`, which follow each other."""
        by_offset = jacobians.reshape(len(self.cells), len(_OFFSETS), *jacobians.shape[1:])
        return np.einsum("ci,ckij,cj->ck", self.left, by_offset, self.right)


Estimator = Callable[[Onset, Output], Estimate]
ESTIMATORS = ByKind[Estimator]("bifurcation", module=__name__)


def estimates(inquiry: Inquiry, outputs: list[Output]) -> Estimates:
    slopes = inquiry.slopes
    derivation = slopes.setting.derivation
    asked = slopes.setting.problem.request.bifurcation
    assert asked is not None
    target = asked
    if derivation.solved is not None and derivation.moves_goal(asked):
        target = derivation.solved  # which gives the same branch
    critical = Critical(slopes, target, inquiry.deadline).search(inquiry.cells)
    exists = np.isfinite(critical.value)
    surely_has_none = ~exists & np.isfinite(critical.doubt)

    values = np.where(exists, critical.value, inquiry.cells.read(target))
    cells = inquiry.cells.assigned(target, values)
    rest = disease_free(slopes, cells, inquiry.deadline)
    totals = endemic_totals(slopes, rest, rest.parameters)
    left, right = _null_vectors(slopes, rest, totals)
    onset = Onset(inquiry, target, cells, rest, totals, left, right)
    relative_doubt = _MAGNIFICATION * (rest.relative_doubt + critical.doubt / abs(critical.value))

    results = {}
    for output in outputs:
        value, doubt = ESTIMATORS[output.kind](onset, output)
        is_known = exists & np.isfinite(value) & ~rest.grows
        estimate = Estimate(value, doubt + relative_doubt * abs(value)).only(is_known)
        # To have found no threshold can only confirm the run, which may have found one between the probes.
        neither_has_one = surely_has_none & np.isnan(inquiry.run[output.name])
        doubt = np.where(neither_has_one, 0.0, nan_as_infinite(estimate.doubt))
        # The run finds no onset where a derived value is out of bounds, or the goal for R0 cannot be made 1.
        may_be_excluded = np.isnan(inquiry.run[output.name]) & bool(target != asked or derivation.followers([asked]))
        results[output.name] = Estimate(estimate.value, doubt).doubted(may_be_excluded & ~neither_has_one)
    return results


@ESTIMATORS.register("bifurcation_a")
def _a(onset: Onset, output: Output) -> Estimate:
    """The scale on which the incidence bends is unknown, so the step is the one whose result is least in doubt."""
    rest = onset.rest
    whole_population = abs(rest.state).sum(axis=1) / abs(onset.right).sum(axis=1)  # as a multiple of w
    parameters = np.repeat(rest.parameters, len(_OFFSETS), axis=0)
    flows = product(abs(rest.point.jacobian) + abs(rest.point.new_jacobian), abs(onset.right))
    round_off = _ROUND_OFF * (abs(onset.left) * flows).sum(axis=1)

    values = []
    doubts = []
    for share in _STEPS_IN_STATE:
        step = share * whole_population
        distances = step[:, None] * _OFFSETS
        y = rest.state[:, None] + distances[..., None] * onset.right[:, None]  # (cell, offset, state)
        point = onset.inquiry.slopes(y.reshape(len(parameters), -1), parameters)
        slope = _slope(onset.growth(point.jacobian), step)
        values.append(slope.value)
        doubts.append(nan_as_infinite(slope.doubt + round_off / step))

    best = np.argmin(doubts, axis=0)
    return Estimate(np.choose(best, values), np.choose(best, doubts))


@ESTIMATORS.register("bifurcation_b")
def _b(onset: Onset, output: Output) -> Estimate:
    neighbours = Stencil([onset.target], points=5).around(onset.cells, FIVE_POINT_STEP)
    moved = disease_free(onset.inquiry.slopes, neighbours, onset.inquiry.deadline)
    step = FIVE_POINT_STEP * onset.cells.read(onset.target)
    b = _slope(onset.growth(moved.point.jacobian), step)

    asked = onset.cells.setting.problem.request.bifurcation
    if asked is None or asked == onset.target:
        return b
    # By the chain rule, from the solved value through R0 to the parameter that sets the goal.
    numbers = basic_number(onset.inquiry.slopes, moved, carefully=False).value
    of_number = _slope(numbers.reshape(-1, len(_OFFSETS)), step)
    of_goal = _slope_of_goal(onset.inquiry, asked)
    value = b.value / of_number.value * of_goal.value
    relative_doubt = sum(each.doubt / abs(each.value) for each in (b, of_number, of_goal))
    return Estimate(value, (relative_doubt + _ROUND_OFF / FIVE_POINT_STEP) * abs(value))


def _slope_of_goal(inquiry: Inquiry, source: Target) -> Estimate:
    """Of the R0 that [derived] asks for, at the value of the source that makes it 1."""
    critical = Critical(inquiry.slopes, source, inquiry.deadline).search(inquiry.cells)
    there = inquiry.cells.assigned(source, critical.value)
    goals = goal_of(Stencil([source], points=5).around(there, FIVE_POINT_STEP))
    slope = _slope(goals.reshape(-1, len(_OFFSETS)), FIVE_POINT_STEP * critical.value)
    return slope.doubted(~np.isfinite(critical.doubt))


@ESTIMATORS.register("fold_R0")
def _fold(onset: Onset, output: Output) -> Estimate:
    inquiry = onset.inquiry
    rest = onset.rest
    balance = Balance(inquiry.slopes, rest.active, rest.parameters, rest.state, onset.totals, inquiry.deadline)
    branch = Branch(balance, onset.cells, onset.target)
    lowest = branch.lowest_number(onset.right[:, rest.active], inquiry.run[output.name])
    return lowest.doubted(_moves_a_total(onset))


def _moves_a_total(onset: Onset) -> np.ndarray:
    """A mask of the cells in which the parameter sets a conserved total, which `Branch` takes to be fixed."""
    rest = onset.rest
    beside = onset.cells.read(onset.target) * (1 + FIVE_POINT_STEP)
    moved = disease_free(onset.inquiry.slopes, onset.cells.assigned(onset.target, beside), onset.inquiry.deadline)
    change = product(onset.totals, (moved.state - rest.state)[:, rest.active])
    stays_fixed = abs(change).max(axis=1) <= _FIXED_TOTAL * abs(rest.state).sum(axis=1)
    return ~stays_fixed


def _slope(values: np.ndarray, step: np.ndarray) -> Estimate:
    """The five-point difference of `values`, which are (cell, offset)."""
    centre, below, above, far_below, far_above = values.T
    narrow = (above - below) / (2 * step)
    wide = (far_above - far_below) / (4 * step)
    # The fourth difference is tiny for a smooth function, and not at a kink.
    fourth_difference = far_below + far_above - 4 * (below + above) + 6 * centre
    doubt = abs(wide - narrow) + abs(fourth_difference / step)
    return Estimate((4 * narrow - wide) / 3, doubt)


def _null_vectors(slopes: Slopes, rest: DiseaseFree, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """v and w, each (cell, state), where w sums to 1 over the infected and v w = 1. NaN if no single branch starts.

    v is 0 outside the infected states, and both are 0 for counters.
    """
    infected = slopes.infected
    active = rest.active
    jacobians = np.nan_to_num(rest.point.jacobian)
    infected_jacobians = block(jacobians, infected)

    # The free states follow the infected in such a way that they stay at rest, and every conserved total is kept.
    is_free = ~slopes.is_infected[active]
    conditions = np.concatenate([block(jacobians, active)[:, is_free], totals], axis=1)

    left = np.zeros(rest.state.shape)
    right = np.zeros(rest.state.shape)
    for cell, own_conditions in enumerate(conditions):
        left[cell, infected], right[cell, infected] = _infected_null_vectors(infected_jacobians[cell])
        side = -own_conditions[:, ~is_free] @ np.nan_to_num(right[cell, infected])
        right[cell, active[is_free]] = _only_solution(own_conditions[:, is_free], side)
    return left, right


def _infected_null_vectors(jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One cell's v and w over the infected states: the singular vectors of the smallest singular value."""
    lefts, singular_values, rights = np.linalg.svd(jacobian)
    is_simple = len(singular_values) == 1 or singular_values[-2] > _SIMPLE * singular_values[0]
    if not is_simple:
        nothing = np.full(len(jacobian), np.nan)
        return nothing, nothing
    right = rights[-1] / rights[-1].sum()
    left = lefts[:, -1] / (lefts[:, -1] @ right)
    return left, right


def _only_solution(matrix: np.ndarray, side: np.ndarray) -> np.ndarray:
    """The x with `matrix` x = `side`, which may have more equations than unknowns. NaN unless there is just one."""
    solution, _, rank, _ = np.linalg.lstsq(matrix, side, rcond=_RANK_CUTOFF)
    is_unique = rank == matrix.shape[1]
    if is_unique and np.allclose(matrix @ solution, side, rtol=_SOLVED, atol=_SOLVED * abs(side).max()):
        return solution
    return np.full_like(solution, np.nan)
