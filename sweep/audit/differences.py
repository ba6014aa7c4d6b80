"""Sensitivity indices by central differences between neighbouring cells.

The kernels differentiate exactly, so the audit does not. With c(k) = Y(P (1 + k h)) / Y(P) - 1, the relative change of
an output Y when a parameter P is moved by k relative steps h, the index (dY/dP)(P/Y) is

    three points:   D(h) = (c(1) - c(-1)) / 2h       with an error of order h^2
    five points:    (4 D(h) - D(2h)) / 3             with an error of order h^4

The doubt has a part for that error, a part that is large at a kink, where the two sides have different slopes, and
the doubt of Y itself divided by h.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from sweep.model.targets import Target

from .cells import Cells
from .estimate import Estimate, unknown

# Each direction costs two or four more copies of every cell. docs/audit.md states this limit.
_MOST_DIRECTIONS = 24
# Where a cell's neighbours lie in each direction, in steps, by the number of points in the formula.
_OFFSETS = {3: np.array([-1, 1]), 5: np.array([-1, 1, -2, 2])}

# The step for five points, where Y is known to round-off. It balances h^4 against 1e-16 / h.
FIVE_POINT_STEP = 2.0**-11


class Stencil:
    """Surrounds cells with their neighbours, and turns the estimates for those into indices.

    Of more than `most_directions`, an evenly spread few are taken, and the others' indices are unknown.

    copies: how many cells one becomes: itself, and then its neighbours, one direction after the other.
    """

    def __init__(self, directions: list[Target], points: Literal[3, 5], most_directions: int = _MOST_DIRECTIONS):
        self._directions = directions
        self._points = points
        self._offsets = _OFFSETS[points]
        count = min(len(directions), most_directions, _MOST_DIRECTIONS)
        self._taken = np.linspace(0, len(directions) - 1, count).round().astype(int)
        self.copies = 1 + count * len(self._offsets)

    def around(self, cells: Cells, step: float) -> Cells:
        """Each cell, followed by its neighbours."""
        setting = cells.setting
        start = cells.start()
        copies = cells.repeated(self.copies)
        # Views of the copies' own arrays, as (cell, copy, ...).
        parameters = copies.parameters.reshape(len(cells), self.copies, -1)
        given = copies.given.reshape(len(cells), self.copies, -1)

        copy = 1
        for direction in self._taken:
            target = self._directions[direction]
            for factor in 1 + step * self._offsets:
                if target.state is None:
                    parameters[:, copy, setting.columns.of(target)] *= factor
                else:
                    position = setting.position(target)
                    given[:, copy, position] = start[:, position] * factor
                copy += 1
        if setting.derivation:
            return self._followed(cells.repeated(self.copies), copies)
        return copies

    def _followed(self, unmoved: Cells, copies: Cells) -> Cells:
        """The copies, once their derived values have followed. One that was moved itself keeps the amount.

        The solved value follows too, unless it was moved itself, or a search has set another parameter.
        """
        setting = copies.setting
        moves = np.concatenate([copies.parameters - unmoved.parameters, copies.start() - unmoved.start()], axis=1)
        moves[:, setting.columns.width :] *= ~np.isnan(unmoved.given)  # the model's own start follows by itself
        earlier = 0 if unmoved.nudges is None else unmoved.nudges
        copies = replace(copies, nudges=earlier + moves).derived()

        solved = setting.derivation.solved
        if solved is None or copies.held:
            return copies
        is_moving = [False]
        for direction in self._taken:
            moves_it = setting.derivation.moves_solved(self._directions[direction], setting.problem.model)
            is_moving += [moves_it] * len(self._offsets)
        to_solve = np.flatnonzero(np.resize(is_moving, len(copies)))
        if len(to_solve):
            assert setting.solve is not None
            again = setting.solve(copies.take(to_solve))
            copies.parameters[to_solve] = again.parameters
            copies.given[to_solve] = again.given
        return copies

    def centre(self, estimate: Estimate) -> Estimate:
        """Of an estimate for the cells of `around`, the part for the original cells."""
        return estimate.take(slice(None, None, self.copies))

    def index(self, estimate: Estimate, step: float) -> Estimate:
        """(cell, ..., direction), from an estimate for the cells of `around`."""
        by_copy = estimate.reshaped((-1, self.copies, *estimate.value.shape[1:]))
        values = np.moveaxis(by_copy.value, 1, -1)
        centre = values[..., :1]
        changes = (values[..., 1:] - centre) / centre
        output_shape = centre.shape[:-1]
        changes = changes.reshape(*output_shape, len(self._taken), len(self._offsets))

        formula = {3: _three_point, 5: _five_point}[self._points]
        slope, doubt = formula(np.moveaxis(changes, -1, 0), step)
        noise = by_copy.doubt.max(axis=1)[..., None] / abs(centre)
        doubt = doubt + noise / step

        index = unknown((*output_shape, len(self._directions)))
        index.value[..., self._taken] = slope
        index.doubt[..., self._taken] = np.where(np.isfinite(slope + doubt), doubt, np.inf)
        return index


def _three_point(changes: np.ndarray, step: float) -> Estimate:
    """The slope from c(-1) and c(1). Its doubt is the distance between the two one-sided slopes."""
    below, above = changes
    slope = (above - below) / (2 * step)
    bend = above + below
    return Estimate(slope, abs(bend) / step)


def _five_point(changes: np.ndarray, step: float) -> Estimate:
    """The slope from c(-1), c(1), c(-2) and c(2)."""
    below, above, far_below, far_above = changes
    slope = (above - below) / (2 * step)
    wide_slope = (far_above - far_below) / (4 * step)

    # Over twice the distance, a smooth curve bends four times as much, and a kink only twice.
    bend = above + below
    wide_bend = far_above + far_below
    kink = abs(wide_bend - 4 * bend) / step
    return Estimate((4 * slope - wide_slope) / 3, abs(wide_slope - slope) + kink)
