"""Where the branches of a bifurcation diagram meet, which is nearly always between two points of the grid.

A join spans one step of the grid, and only where the cube's own numbers say that the branches do meet:

- A branch changes its stability.
- R0 passes 1, and an endemic branch ends there on its way to the disease-free one.
- The endemic branch and the unstable one end at the same point. That is a fold, near which the two are one parabola.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray

from .slices import basic_number_in

Join = tuple[np.ndarray, np.ndarray]  # the xs and the ys of a line

# A branch is on its way to the disease-free one if, continued straight to R0 = 1, it has at most this share of its
# distance left. That allows for the bend of 1 − 1/R0 on a coarse grid.
_MOST_DISTANCE_LEFT = 0.6
_ROUND_OFF = 1e-9
_POINTS_OF_FOLD = 21


class Branch(NamedTuple):
    """is_stable: 1 or 0, and NaN where no output tells."""

    values: np.ndarray
    is_stable: np.ndarray


class Diagram:
    """branches: by kind of output. is_solved: where a missing value means that there is no such equilibrium."""

    def __init__(self, cube: xarray.Dataset, xs: np.ndarray, branches: dict[str, Branch], is_solved: np.ndarray):
        self._cube = cube
        self._xs = xs
        self._branches = branches
        self._is_solved = is_solved
        self._endemic = branches["endemic"].values
        self._unstable = np.full(len(xs), np.nan)
        if "unstable_endemic" in branches:
            self._unstable = branches["unstable_endemic"].values
        self._R0 = self._along(basic_number_in(cube))

    def joins(self) -> Iterator[Join]:
        for kind, branch in self._branches.items():
            yield from self._changes_of_stability(branch, self.jumps() if kind == "endemic" else [])
        for last, beyond in self._ends(self._endemic):
            if np.isnan(self._unstable[last]) and not self._along("bifurcation_a")[last] > 0:
                yield from self._to_threshold(self._endemic, last, beyond)
        for last, beyond in self._ends(self._unstable):
            if self._is_fold(last, beyond):
                yield self._fold(last, beyond)
            else:
                yield from self._to_threshold(self._unstable, last, beyond)

    def jumps(self) -> list[int]:
        """The points before which the endemic output leaps from a fold to another branch, as it does in hysteresis."""
        jumps = []
        for last, beyond in self._ends(self._unstable):
            if self._is_fold(last, beyond) and np.isfinite(self._endemic[beyond]):
                jumps.append(max(last, beyond))
        return jumps

    def _along(self, name: str | None) -> np.ndarray:
        """The output at each point, or NaN if the cube lacks it."""
        if name is None or name not in self._cube:
            return np.full(len(self._xs), np.nan)
        return np.broadcast_to(self._cube[name].values, self._xs.shape)

    def _ends(self, values: np.ndarray) -> Iterator[tuple[int, int]]:
        """For each end of a branch within the grid: its last point, and the next, where it is known not to exist."""
        exists = np.isfinite(values)
        both_solved = self._is_solved[:-1] & self._is_solved[1:]
        for left in np.flatnonzero((exists[:-1] != exists[1:]) & both_solved).tolist():
            yield (left, left + 1) if exists[left] else (left + 1, left)

    def _changes_of_stability(self, branch: Branch, jumps: list[int]) -> Iterator[Join]:
        for left in np.flatnonzero(abs(np.diff(branch.is_stable)) == 1):
            step = slice(left, left + 2)
            if np.isfinite(branch.values[step]).all() and left + 1 not in jumps:
                yield self._xs[step], branch.values[step]

    def _to_threshold(self, values: np.ndarray, last: int, beyond: int) -> Iterator[Join]:
        """The join from the end of a branch to the disease-free one at R0 = 1, if there is one."""
        excess = self._R0 - 1 if np.isfinite(self._R0[last]) else self._along("dfe_growth_rate")
        if "dfe" not in self._branches or excess[last] == excess[beyond]:
            return
        share = excess[last] / (excess[last] - excess[beyond])  # of the step
        if not -_ROUND_OFF <= share <= 1 + _ROUND_OFF:
            return
        disease_free = self._branches["dfe"].values
        x = self._xs[last] + share * (self._xs[beyond] - self._xs[last])
        y = disease_free[last] + share * (disease_free[beyond] - disease_free[last])

        before = 2 * last - beyond
        if self._has(values, before):
            slope = (values[last] - values[before]) / (self._xs[last] - self._xs[before])
            reached = values[last] + slope * (x - self._xs[last])
            if (reached - y) * (values[last] - y) > _MOST_DISTANCE_LEFT * (values[last] - y) ** 2:
                return
        yield np.array([self._xs[last], x]), np.array([values[last], y])

    def _is_fold(self, last: int, beyond: int) -> bool:
        """Whether the endemic branch ends with the unstable one. Beyond, there is then none, or one on the far side."""
        gap = self._endemic[last] - self._unstable[last]
        gap_beyond = self._endemic[beyond] - self._unstable[last]
        return bool(np.isfinite(gap) and (np.isnan(gap_beyond) or gap * gap_beyond < 0))

    def _fold(self, last: int, beyond: int) -> Join:
        """The parabola through both ends, whose tip lies within the step."""
        across = np.linspace(-1, 1, _POINTS_OF_FOLD)
        reach = self._share_to_fold(last, beyond) * (self._xs[beyond] - self._xs[last])
        xs = self._xs[last] + reach * (1 - across**2)
        return xs, np.linspace(self._unstable[last], self._endemic[last], _POINTS_OF_FOLD)

    def _share_to_fold(self, last: int, beyond: int) -> float:
        """How far into the step the tip lies: at `fold_R0`, or else where the squared gap falls to zero."""
        change = self._R0[beyond] - self._R0[last]
        if change != 0:
            share = (self._along("fold_R0")[last] - self._R0[last]) / change
            if 0 <= share <= 1:
                return float(share)

        before = 2 * last - beyond
        squared = (self._endemic - self._unstable) ** 2
        if not self._has(squared, before) or squared[before] <= squared[last]:
            return 0.0
        steps = (self._xs[last] - self._xs[before]) / (self._xs[beyond] - self._xs[last])
        return float(min(steps * squared[last] / (squared[before] - squared[last]), 1))

    def _has(self, values: np.ndarray, point: int) -> bool:
        return 0 <= point < len(values) and bool(np.isfinite(values[point]))
