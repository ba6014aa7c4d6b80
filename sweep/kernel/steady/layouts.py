"""Where the entries of a large model's Jacobians lie, and where its conserved sums may. It is the same for every cell.

The patterns are proved, by `Structure`. The sums are found in one of two ways. A few states that exchange with no other
are a pool, as the uninfected of one age group are, and each cell finds a pool's sums by itself. For all other states
they are found here, from numbers at ordinary points, and each cell checks that it has these and no others.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep.model.probing import Probe
from sweep.model.structure import Structure

from ..sparse.pattern import Pattern, components, with_diagonal

# These are empirical.
_LARGEST_POOL = 12  # states; the work on a pool grows with the cube of its size
_SPARE_POINTS = 8  # beyond one for each state
_SPREAD = (0.3, 1.7)  # of the factors on the ordinary point
_CONSERVED = 1e-11  # a singular value below this share of the largest is zero
_INDEPENDENT = 1e-6  # the least part that a state must have in a sum, to be its anchor
_WHOLE = 1e-5  # a weight this near to a whole number is that number


@dataclass(frozen=True, eq=False)
class Layout:
    """The Jacobians to some of the states. If the patterns are None, they are dense arrays.

    pattern: of their own rates. counting: of the rates of the counters.
    pools: for each size of pool, the members as (pool, size).
    anchors: (sum,), for each sum outside the pools, a state that has the weight 1 in it and is in no other.
    weights: (sum, state).
    """

    pattern: Pattern | None
    counting: Pattern | None
    pools: list[np.ndarray]
    anchors: np.ndarray
    weights: np.ndarray


DENSE = Layout(pattern=None, counting=None, pools=[], anchors=np.zeros(0, int), weights=np.zeros((0, 0)))


class FirstCasePatterns(NamedTuple):
    """Among the infected states, at the disease-free state."""

    infects: Pattern  # of F
    feeds: Pattern  # of the Jacobian, F - V
    moves: Pattern  # of V


def first_case_patterns(structure: Structure, probe: Probe) -> FirstCasePatterns:
    """Where F has an entry, only numbers show whether V has one too. So `moves` has to be checked in each cell."""
    among_infected = np.ix_(probe.infected, probe.infected)
    _, moved = probe.linear_flows(probe.p)
    moves = structure.feeds & (~structure.infects | (moved != 0))
    return FirstCasePatterns(
        infects=Pattern(structure.infects[among_infected]),
        feeds=with_diagonal(structure.feeds[among_infected]),
        moves=with_diagonal(moves[among_infected]),
    )


def layout_without_infection(structure: Structure, probe: Probe) -> Layout:
    """The layout of the free states."""
    is_infected = probe.equations.infected
    free = np.flatnonzero(~structure.counters & ~is_infected)
    mask = structure.pattern_without_infection[:, free]
    pattern = with_diagonal(mask[free])
    pools = _pools(pattern)

    in_pools = [member for of_one_size in pools for member in of_one_size.ravel()]
    fullest_first = np.argsort(-probe.start[free], kind="stable")
    candidates = fullest_first[~np.isin(fullest_first, in_pools)]
    point = np.where(is_infected, 0.0, probe.point)
    anchors, weights = _probed_sums(_rates_of(free, probe, point), point[free], candidates)
    return Layout(pattern, Pattern(mask[structure.counters]), pools, anchors, weights)


def layout_with_infection(structure: Structure, probe: Probe, origins: np.ndarray) -> Layout:
    """The layout of the active states. It has no pools, and leaves room for new infections drawn from their `origins`.

    At an equilibrium, a receiver that infects others may gain as fast as it loses. Its pivot is then zero until the
    susceptibles are eliminated, and so it is late.
    """
    active = np.flatnonzero(~structure.counters)
    mask = structure.pattern | structure.pattern_of_new_infections
    for susceptible, returned in zip(*np.nonzero(origins), strict=True):
        mask[susceptible] |= structure.pattern_of_new_infections[returned]
    pattern = with_diagonal(mask[np.ix_(active, active)], late=structure.receivers[active])

    # The sums are made up for in their anchors, which should therefore be uninfected and well filled.
    candidates = np.lexsort((-probe.start[active], probe.equations.infected[active]))
    anchors, weights = _probed_sums(_rates_of(active, probe, probe.point), probe.point[active], candidates)
    return Layout(pattern, Pattern(mask[np.ix_(structure.counters, active)]), [], anchors, weights)


def _rates_of(states: np.ndarray, probe: Probe, point: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The rates of some states as a function of their values, the others being as in `point`."""

    def rates(u: np.ndarray) -> np.ndarray:
        y = point.copy()
        y[states] = u
        return probe.equations.evaluate(y, probe.p)["rates"][states]

    return rates


def _pools(pattern: Pattern) -> list[np.ndarray]:
    """The small sets of states that exchange with no other, as in `Layout`."""
    by_size: dict[int, list[np.ndarray]] = {}
    for members in components(pattern.mask):
        if members.size <= _LARGEST_POOL:
            by_size.setdefault(members.size, []).append(members)
    return [np.array(pools) for pools in by_size.values()]


def _probed_sums(
    rates: Callable[[np.ndarray], np.ndarray], point: np.ndarray, candidates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The anchors and weights of the sums that change at the same rate at many points around `point`.

    candidates: the states that may be in a sum, with those that make the best anchors first.
    """
    weights = np.zeros((0, point.size))
    if not candidates.size:
        return candidates, weights
    factors = np.random.default_rng(0).uniform(*_SPREAD, (candidates.size + _SPARE_POINTS, point.size))
    changes = np.array([rates(point * row) for row in factors]) - rates(point)
    changes = np.nan_to_num(changes[:, candidates], posinf=0.0, neginf=0.0)
    sizes = np.linalg.norm(changes, axis=0)
    sizes[sizes == 0] = 1.0

    _, singular_values, directions = np.linalg.svd(changes / sizes, full_matrices=False)
    sums = directions[singular_values <= _CONSERVED * singular_values.max()]
    chosen = _first_independent(sums)
    sums = sums / sizes
    reduced = np.linalg.solve(sums[:, chosen], sums)

    weights = np.zeros((len(sums), point.size))
    weights[:, candidates] = np.where(abs(reduced - reduced.round()) < _WHOLE, reduced.round(), reduced)
    return candidates[chosen], weights


def _first_independent(orthonormal_rows: np.ndarray) -> np.ndarray:
    """The columns that those before them do not span: one for each row."""
    left = orthonormal_rows
    chosen = []
    for _ in range(len(left)):
        lengths = np.linalg.norm(left, axis=0)
        column = (lengths > _INDEPENDENT * lengths.max()).argmax()
        direction = left[:, column] / lengths[column]
        left = left - np.outer(direction, direction @ left)
        chosen.append(column)
    return np.array(chosen, int)
