"""The order in which the unknowns of a sparse system are eliminated, and the entries that this fills in.

It goes in rounds. The pivots of a round have no entry between them, so all are eliminated at once, by a few operations
on arrays. They are chosen for little fill (Markowitz 1957). Groups of like shape thus lose a compartment each in every
round, and a chain loses every other link. What is left once rounds gain little is the core, a dense matrix. For age
groups that meet through a contact matrix, it has one row a group.
"""

import functools
from dataclasses import dataclass

import numpy as np

from .pattern import Pattern

# These are empirical. The rounds end
_DENSE = 0.6  # when this share of the entries that are left is filled,
_FEWEST_PIVOTS = 1 / 24  # when one would take less than this share of the unknowns that are left,
_MOST_ROUNDS = 24  # or after this many, since each adds to the code.
_PLANS_KEPT = 16


@dataclass(frozen=True, eq=False)
class Side:
    """The entries in a round's pivot columns, or those in its pivot rows.

    numbers: (entry,), in the matrix before the round. pattern: (pivot, unknown that is kept).
    """

    numbers: np.ndarray
    pattern: Pattern

    @property
    def pivots(self) -> np.ndarray:
        return self.pattern.rows

    @property
    def others(self) -> np.ndarray:
        return self.pattern.columns


@dataclass(frozen=True, eq=False)
class Round:
    """One step from a matrix to its Schur complement: a[i, j] loses a[i, k] a[k, j] / a[k, k] for each pivot k.

    pivots, kept: the unknowns, by their places before the round.
    diagonal: the numbers of the pivots' own entries.
    carried: for each entry after the round, its number before, or -1 if it is filled in.
    from_lower, from_upper, targets: for each of those products, its factors in `lower` and `upper`, and its entry.
    """

    pivots: np.ndarray
    kept: np.ndarray
    diagonal: np.ndarray
    lower: Side
    upper: Side
    carried: np.ndarray
    from_lower: np.ndarray
    from_upper: np.ndarray
    targets: np.ndarray


@dataclass(frozen=True, eq=False)
class Plan:
    rounds: tuple[Round, ...]
    core: Pattern


def _pivots(mask: np.ndarray, is_eligible: np.ndarray) -> np.ndarray:
    """Unknowns with no entry between them, from the cheaper half of the eligible ones."""
    costs = (mask.sum(axis=0) - 1) * (mask.sum(axis=1) - 1)  # the products that eliminating each takes
    is_open = is_eligible & (costs <= np.median(costs[is_eligible]))
    chosen = []
    for candidate in np.argsort(costs, kind="stable"):
        if is_open[candidate]:
            chosen.append(candidate)
            is_open &= ~mask[candidate] & ~mask[:, candidate]
    return np.sort(chosen)


def _side(numbers: np.ndarray) -> Side:
    """From the numbers of the entries, as (pivot, kept unknown)."""
    pattern = Pattern(numbers >= 0)
    return Side(numbers[pattern.mask], pattern)


def _round(before: Pattern, pivots: np.ndarray, kept: np.ndarray) -> tuple[Round, Pattern]:
    """The round with these pivots, and the pattern after it."""
    lower = _side(before.numbers[np.ix_(kept, pivots)].T)
    upper = _side(before.numbers[np.ix_(pivots, kept)])

    pairs = [np.zeros((2, 0), int)]
    for pivot in range(pivots.size):
        grid = np.meshgrid(np.flatnonzero(lower.pivots == pivot), np.flatnonzero(upper.pivots == pivot), indexing="ij")
        pairs.append(np.reshape(grid, (2, -1)))
    from_lower, from_upper = np.concatenate(pairs, axis=1)
    changed = (lower.others[from_lower], upper.others[from_upper])

    mask = before.mask[np.ix_(kept, kept)]
    mask[changed] = True
    after = Pattern(mask)
    found = Round(
        pivots=pivots,
        kept=kept,
        diagonal=before.numbers[pivots, pivots],
        lower=lower,
        upper=upper,
        carried=before.numbers[kept[after.rows], kept[after.columns]],
        from_lower=from_lower,
        from_upper=from_upper,
        targets=after.numbers[changed],
    )
    return found, after


@functools.lru_cache(maxsize=_PLANS_KEPT)
def plan_for(pattern: Pattern) -> Plan:
    """The plan for a square pattern that holds its whole diagonal."""
    late = pattern.late
    waits_for = pattern.mask & pattern.mask.T & late[:, None] & ~late  # [i, j]: j must go before i
    rounds: list[Round] = []
    while pattern.mask.size and pattern.mask.mean() < _DENSE and len(rounds) < _MOST_ROUNDS:
        pivots = _pivots(pattern.mask, is_eligible=~waits_for.any(axis=1))
        if pivots.size < _FEWEST_PIVOTS * len(pattern.mask):
            break
        others = np.setdiff1d(np.arange(len(pattern.mask)), pivots)
        kept = others[np.argsort(late[others], kind="stable")]
        found, pattern = _round(pattern, pivots, kept)
        rounds.append(found)
        late = late[kept]
        waits_for = waits_for[np.ix_(kept, kept)]

    if np.any(late[:-1] > late[1:]):
        # A round without pivots puts the late unknowns last in the core.
        found, pattern = _round(pattern, np.zeros(0, int), np.argsort(late, kind="stable"))
        rounds.append(found)
    return Plan(tuple(rounds), core=pattern)
