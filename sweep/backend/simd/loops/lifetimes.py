"""Chooses the rounds of a block so that strips wait in memory as briefly as they can.

In the latest round that its readers allow, an operation may keep two strips waiting only to make one of them. With
rounds counted backwards, r_s for that of a statement and u_v for that in which the strip v is last read, the best are

    minimise    Σ_v length_v · (r_v - u_v)
    subject to  r_maker ≥ r_reader + gap   for each dependency,      u_v ≤ r_reader   for each reader of v.

Each constraint bounds a difference, so the corners of this linear program are whole numbers. It is the problem of
retiming a circuit to have the fewest registers (Leiserson and Saxe 1991, Algorithmica 6, 5).
"""

from collections.abc import Collection

import numpy as np

from ..dependencies import operands, source_of, walk
from ..nodes import Node, Statement

# For each statement, those that must run before it, and by how many rounds at least.
Dependencies = dict[Statement, dict[Statement, int]]

_MOST_STATEMENTS = 20_000  # in a block; this many take about a second
_COST_OF_AN_EARLIER_ROUND = 1e-4  # far below that of a strip, so that it only breaks ties


def with_brief_lifetimes(
    latest: dict[Statement, int], waits_for: Dependencies, pinned: Collection[Statement]
) -> dict[Statement, int]:
    """The round of each statement. There are no more rounds than in `latest`, and the pinned ones keep theirs."""
    first_round = max(latest.values())
    if first_round < 2 or len(latest) > _MOST_STATEMENTS:
        return latest

    unknowns = {statement: number for number, statement in enumerate(latest)}
    costs = [_COST_OF_AN_EARLIER_ROUND] * len(latest)
    bounds = [(number, number if statement in pinned else first_round) for statement, number in latest.items()]
    last_reads: dict[Node, int] = {}  # the unknown u of each strip
    gaps = []  # two unknowns, and the least by which the second exceeds the first

    for statement, unknown in unknowns.items():
        for maker, gap in waits_for[statement].items():
            gaps.append((unknown, unknowns[maker], gap))
        for strip in _strips_read(statement):
            if strip not in unknowns:
                continue  # it lives in memory, whatever the order
            if strip not in last_reads:
                last_reads[strip] = len(costs)
                costs[unknowns[strip]] += strip.length
                costs.append(-strip.length)
                bounds.append((0, first_round))
            gaps.append((last_reads[strip], unknown, 0))

    rounds = _cheapest(costs, bounds, np.array(gaps))
    if rounds is None:
        return latest
    return dict(zip(latest, rounds.tolist(), strict=False))


def _strips_read(statement: Statement) -> list[Node]:
    sources = (source_of(operand) for part in walk([statement]) for operand in operands(part))
    return [source for source in dict.fromkeys(sources) if source.length]


def _cheapest(costs: list[float], bounds: list[tuple[int, int]], gaps: np.ndarray) -> np.ndarray | None:
    """The unknowns of the linear program, or None if the solver gives none that keep every gap."""
    # These are slow to import, and a small model never comes here.
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    lower, higher, least = gaps.T
    constraints = np.arange(len(gaps))
    signs = np.repeat([1.0, -1.0], len(gaps))
    places = (np.tile(constraints, 2), np.concatenate([lower, higher]))
    differences = coo_array((signs, places), shape=(len(gaps), len(costs)))

    solution = linprog(costs, A_ub=differences, b_ub=-least, bounds=bounds, method="highs-ds")
    if not solution.success:
        return None
    rounds = np.rint(solution.x).astype(int)
    return rounds if (rounds[higher] - rounds[lower] >= least).all() else None
