"""What a model's equations do at ordinary points: who is infected from where, and which flows move people.

Numbers at a point prove nothing about other points. So these serve the checks on a model, the convention that returns
the first cases to the susceptibles, and starting guesses. What a result relies on comes from `structure`.

An *ordinary* point has no state empty and no parameter at a special value such as 0 or 1, where terms would vanish or
cancel by chance. The points are drawn with fixed seeds. The shares and thresholds here are conventions, not derived.
"""

import functools
from collections.abc import Collection, Mapping

import numpy as np

from .declarations import Parameter
from .equations import Equations, Values
from .normalise import span

_NOISE = 1e-9  # a relative difference below this counts as none
_ROUND_OFF = 1e-15  # of a rate
# The infected, as a share of their ordinary size, where infection is rare. A factor such as exp(-k I) is then near 1.
_RARE = 1e-9

# An ordinary parameter or state is a random share of its given size, within these ranges.
_PARAMETER_SHARES = (0.7, 0.9)
_STATE_SHARES = (0.5, 0.9)
_IN_PLACE_OF_ZERO = 0.1  # the size of a parameter that is given as 0
_WAY_INTO_BOUNDS = 0.3  # how far into its bounds a parameter is put if its share would fall outside them
_SMALL_GROUP = 0.1  # as a share of a typical group

# A parameter is multiplied by this to see what it acts on.
NUDGE = 0.9
_DRIVEN = 1e-3  # it drives a flow if that changes by more than this share
_SHARED = 0.5  # and the loss behind the flow too, if that changes by more than this share of the flow's change
_TRANSFER_SLACK = 1e-6  # by which a transfer may seem to exceed the loss, from the error of the difference quotients


def ordinary_values(declared: Mapping[str, Parameter], values: Values, varying: Collection[str]) -> Values:
    """`values`, with the varying ones moved off any special value such as 0 or 1, and within their bounds."""
    rng = np.random.default_rng(0)
    result = dict(values)
    for name, parameter in declared.items():
        if name not in varying:
            continue
        size = np.where(values[name] == 0, _IN_PLACE_OF_ZERO, values[name])
        value = size * rng.uniform(*_PARAMETER_SHARES, np.shape(values[name]))
        low, high = span(parameter.bounds)
        is_within = (low < value) & (value < high)
        result[name] = np.where(is_within, value, _a_value_within(low, high))
    return result


def _a_value_within(low: float, high: float) -> float:
    if np.isfinite(high - low):
        return low + _WAY_INTO_BOUNDS * (high - low)
    if low > -np.inf:
        return low + abs(low) * _WAY_INTO_BOUNDS + _IN_PLACE_OF_ZERO
    return high - 1


def with_entry(y: np.ndarray, index: int | np.integer, value: float) -> np.ndarray:
    """A copy of the state `y` with one element replaced."""
    changed = y.copy()
    changed[index] = value
    return changed


def with_each_entry(y: np.ndarray, indices: np.ndarray, values: np.ndarray | float) -> np.ndarray:
    """(index, state): for each of the indices, a copy of the state `y` with that element replaced."""
    points = np.tile(y, (len(indices), 1))
    points[np.arange(len(indices)), indices] = values
    return points


class Probe:
    """The equations with the parameters `p` at the time `t`, near one ordinary point. [i, j] says how j acts on i.

    infected, uninfected: indices into the state.
    start: the sizes of the starting state.
    point: the ordinary point.
    """

    def __init__(self, equations: Equations, p: Values, t: float = 0.0) -> None:
        self.equations = equations
        self.p = p
        self.t = t
        self.infected = np.flatnonzero(equations.infected)
        self.uninfected = np.flatnonzero(~equations.infected)
        self.start = abs(equations.evaluate(np.zeros(equations.size), p)["initial"])
        shares = np.random.default_rng(1).uniform(*_STATE_SHARES, equations.size)
        self.point = self._typical_sizes() * shares

    def _typical_sizes(self) -> np.ndarray:
        """A state that starts empty, or with a mere seed, borrows the size of a small group. Totals stay plausible."""
        is_group = (self.start > 0) & ~self.equations.infected
        largest = self.start.max() or 1.0
        typical_group = np.median(self.start[is_group]) if is_group.any() else largest
        return np.where(is_group, self.start, np.maximum(self.start, _SMALL_GROUP * typical_group))

    def linear_flows(self, p: Values) -> tuple[np.ndarray, np.ndarray]:
        """[i, j] for each case in j, while cases are few: new infections, and the other flows between infected states.

        They are difference quotients for F and -V of the next-generation matrix, at the ordinary point.
        """
        equations = self.equations
        infection_free = np.where(equations.infected, 0, self.point)
        cases = self.point * _RARE
        points = np.vstack([infection_free, with_each_entry(infection_free, self.infected, cases[self.infected])])
        flows = equations.flows_at(points, p, self.t)

        # These are [j, i], for the infected j alone.
        new = flows.new[1:] - flows.new[0]
        moved = np.where(equations.infected, flows.rates[1:] - flows.rates[0] - new, 0)
        noise = _NOISE * abs(new) + _ROUND_OFF * abs(flows.rates[0])
        moved = np.where(abs(moved) > noise, moved, 0)

        per_case = np.zeros((2, equations.size, equations.size))
        per_case[:, self.infected] = np.array([new, moved]) / cases[self.infected, None]
        return per_case[0].T, per_case[1].T

    @functools.cached_property
    def susceptibility(self) -> np.ndarray:
        """[i, j]: the new infections that enter i when j holds all of the uninfected."""
        only_cases = np.where(self.equations.infected, self.point * _RARE, 0)
        many = self.point.max()

        def new_infections(people: float) -> np.ndarray:
            """[j, i], with so many in the uninfected state j."""
            points = with_each_entry(only_cases, self.uninfected, people)
            return np.nan_to_num(self.equations.flows_at(points, self.p, self.t).new)

        with_nobody = np.nan_to_num(self.equations.flows_at(only_cases[None], self.p, self.t).new)
        with_many = new_infections(many)
        has_effect = abs(with_many - with_nobody) > _NOISE * abs(with_nobody)
        # A state that only dilutes the cases, or that is taken from N - I - R, lowers the infections as it grows.
        does_not_lower = new_infections(2 * many) >= with_many * (1 - _NOISE)

        result = np.zeros((self.equations.size, self.equations.size))
        result[:, self.uninfected] = np.where(has_effect & does_not_lower & (with_many > 0), with_many, 0).T
        return result

    def _transfers(self) -> np.ndarray:
        """[i, j]: the flows in which people leave j for i, as against pathogen that j sheds into i.

        A transfer is no more than what j loses, and some parameter that drives it drives that loss too.
        """
        among_infected = np.ix_(self.infected, self.infected)
        moved = self.linear_flows(self.p)[1][among_infected]
        is_driven = np.zeros(moved.shape, bool)
        shares_a_driver = np.zeros(moved.shape, bool)
        for name in self.equations.defaults:
            _, moved_after = self.linear_flows(self.p | {name: self.p[name] * NUDGE})
            change = abs(moved_after[among_infected] - moved)
            drives_flow = change > _DRIVEN * abs(moved)
            drives_loss = np.diagonal(change) > _SHARED * change
            is_driven |= drives_flow
            shares_a_driver |= drives_flow & drives_loss

        loss = -np.diagonal(moved)
        is_within_loss = moved <= loss * (1 + _TRANSFER_SLACK)
        transfers = np.zeros((self.equations.size, self.equations.size))
        transfers[among_infected] = np.where(is_within_loss & (shares_a_driver | ~is_driven), moved, 0)
        return transfers

    @functools.cached_property
    def origins(self) -> np.ndarray:
        """[i, j] is 1 where the infected state j is returned to i: the most susceptible state that leads to it.

        A state that starts empty, as the recovered do who may be reinfected, is chosen only if there is no other.
        Pathogen in a reservoir was never a person, and is returned nowhere.
        """
        origin_of = self._origins_of_new_infections()
        if len(origin_of) < len(self.infected):
            self._pass_origins_on(origin_of)
        result = np.zeros((self.equations.size, self.equations.size))
        for state, origin in origin_of.items():
            result[origin, state] = 1
        return result

    def _origins_of_new_infections(self) -> dict[int, int]:
        """For each state that new infections enter, the most susceptible state; of equal ones, the first."""
        origin_of = {}
        for state in self.infected:
            susceptibility = self.susceptibility[state]
            of_occupied = susceptibility * (self.start > 0)
            if of_occupied.any():
                susceptibility = of_occupied
            strongest = susceptibility.max()
            if strongest > 0:
                is_tied = susceptibility >= strongest * (1 - _NOISE)
                origin_of[int(state)] = int(is_tied.argmax())
        return origin_of

    def _pass_origins_on(self, origin_of: dict[int, int]) -> None:
        """Adds the later stages of infection, one at a time. Each takes the origin of its largest inflow."""
        transfers = self._transfers()
        while True:
            known = list(origin_of)
            reached = {}
            for state in self.infected:
                inflows = transfers[state, known]
                if state not in origin_of and (inflows > 0).any():
                    reached[int(state)] = origin_of[known[inflows.argmax()]]
            if not reached:
                return
            origin_of.update(reached)

    @functools.cached_property
    def self_contained(self) -> np.ndarray:
        """A mask of the uninfected states that nothing else fills, such as immune cells or predators."""
        with_few_cases = np.where(self.equations.infected, self.point * _RARE, self.point)
        stays_empty = np.zeros(self.equations.size, bool)
        emptied = self.equations.flows_at(with_each_entry(with_few_cases, self.uninfected, 0.0), self.p, self.t)
        stays_empty[self.uninfected] = emptied.rates[:, self.uninfected].diagonal() == 0
        return stays_empty

    @functools.cached_property
    def optional(self) -> np.ndarray:
        """Those of them that are not susceptible. An equilibrium may lack each, and each can grow from a trace."""
        return self.self_contained & ~self.susceptibility.any(axis=0)
