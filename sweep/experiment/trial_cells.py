"""Works out the formulas of [derived] for some cells, so that a mistake is found before any computing.

Of a small design these are all the cells, and of a large one its corners. So what they show is no bound, and each cell
checks its own values again when it is run.
"""

import math

import numpy as np

from sweep.base.names import listing
from sweep.model.targets import Target

from .arithmetic import IN_NUMPY, Expression
from .derivation import Derivation, Formula, Limit, ModelFormula, overlap
from .draft import Draft
from .values import check_result

_MOST_CELLS = 4096
_MOST_VALUES = 2**20  # of one array, over all the cells

# The value that each position along an axis gives to each target.
_Columns = dict[Target, np.ndarray]


class TrialCells:
    """Values are (..., cell), with the cells along the last axis so that a single number broadcasts with an array.

    What is sampled or free is tried at the ends of its range, and the solved value at its default. No cell need have
    those, so they prove nothing.
    """

    def __init__(self, draft: Draft, derivation: Derivation) -> None:
        self._draft = draft
        expressions = [formula.expression for formula in derivation.formulas]
        if derivation.calibration is not None:
            expressions.append(derivation.calibration.goal)
        read = [leaf for expression in expressions for leaf in expression.leaves]
        names = {target.name for target in read} | derivation.names

        sampled = _ends_of_factors(draft)
        guessed = [target for columns in sampled for target in columns]
        if derivation.solved is not None:
            guessed.append(derivation.solved)
        self._guessed = guessed + derivation.followers(guessed)

        axes = []
        for columns in [*sampled, *(axis.columns for axis in draft.axes)]:
            used = {target: column for target, column in columns.items() if target.name in names}
            if used:
                axes.append(used)
        largest = max(draft.base[name].size for name in names)
        positions = _positions(axes, most=min(_MOST_CELLS, max(_MOST_VALUES // largest, 1)))
        self._count = positions.shape[1]

        self._values = {name: np.repeat(draft.base[name][..., None], self._count, axis=-1) for name in names}
        self._varied: list[Target] = []
        for columns, chosen in zip(axes, positions, strict=True):
            for target, column in columns.items():
                self._values[target.name][target.index or ()] = column[chosen]
                self._varied.append(target)
        for formula in derivation.formulas:
            self._values[formula.target.name][formula.target.index or ()] = self._result(formula)
        self._derivation = derivation

    def read(self, target: Target) -> np.ndarray:
        return self._values[target.name][target.index or ()]

    def check(self, limit: Limit, bounds: tuple[float | None, float | None]) -> None:
        """Raises `InputError` if a cell of the design is sure to break the limit, which stands for these bounds."""
        for leaf in limit.expression.leaves:
            if any(overlap(leaf, guessed) for guessed in self._guessed):
                return
        values = self._evaluate(limit.expression)
        broken = np.argwhere(~limit.holds(values))
        if not len(broken):
            return
        value = values[tuple(broken[0])]
        remedy = f"{self._in_words(limit, cell=broken[0][-1])} Change the formula, or the values that it is given."
        check_result(value, bounds, remedy)

    def extent(self, target: Target) -> np.ndarray:
        """(..., 2): the least and the greatest value that is seen, within the target's bounds."""
        values = self.read(target)
        limit = Limit.on(target, self._draft.targets)
        low, high = self._draft.targets.declared[target.name].bounds
        usable = np.where(limit.holds(values), values, np.nan)
        extent = np.stack([np.fmin.reduce(usable, axis=-1), np.fmax.reduce(usable, axis=-1)], axis=-1)
        default = self._draft.base[target.name][target.index or ()]
        return np.clip(np.where(np.isnan(extent), default[..., None], extent), low, high)

    def _result(self, formula: Formula) -> np.ndarray:
        if not isinstance(formula, ModelFormula):
            return self._evaluate(formula.expression)
        sources = [np.moveaxis(self.read(source), -1, 0) for source in formula.expression.leaves]
        recorded = self._draft.targets.model.equations.formulas
        result = np.moveaxis(recorded.in_cells(formula.target.name, sources), 0, -1)
        if formula.kept is None:
            return result
        given = self.read(formula.target)
        return np.where(formula.kept[..., None] & ~np.isnan(given), given, result)

    def _evaluate(self, expression: Expression[Target]) -> np.ndarray:
        steps = [step[..., None] if isinstance(step, np.ndarray) else step for step in expression.steps]
        with np.errstate(all="ignore"):
            values = Expression(tuple(steps)).evaluate(self.read, IN_NUMPY)
        return np.broadcast_to(values, (*values.shape[:-1], self._count))

    def _in_words(self, limit: Limit, cell: int) -> str:
        """The sentence that names a cell by the varied values that the limit depends on, if there are any."""
        parts = []
        for target in self._varied:
            moved = [target, *self._derivation.followers([target])]
            if any(overlap(leaf, each) for leaf in limit.expression.leaves for each in moved):
                parts.append(f"{target.label} = {self.read(target)[..., cell].flat[0]:g}")
        if not parts:
            return ""
        return f" That is where {listing(parts)}."


def _ends_of_factors(draft: Draft) -> list[_Columns]:
    """For what is sampled or free, an axis of the ends of its range. Its default stands in for an infinite end."""
    extents = {free.target: (free.low, free.high) for free in draft.free}
    if draft.sample is not None:
        extents |= {factor.target: factor.extent for factor in draft.sample.factors}
    axes = []
    for target, extent in extents.items():
        ends = np.array(extent)
        default = draft.base[target.name][target.index or ()].flat[0]
        axes.append({target: np.where(np.isfinite(ends), ends, np.clip(default, *ends))})
    return axes


def _positions(axes: list[_Columns], most: int) -> np.ndarray:
    """(axis, cell): every combination of positions if they are few. Otherwise some, in which a column is extreme."""
    if not axes:
        return np.zeros((0, 1), int)
    lengths = [len(next(iter(columns.values()))) for columns in axes]
    if math.prod(lengths) <= most:
        return np.indices(lengths).reshape(len(axes), -1)

    generator = np.random.default_rng(0)
    positions = []
    for columns in axes:
        extremes = []
        for column in columns.values():
            extremes += [column.argmin(), column.argmax()]
        positions.append(generator.choice(extremes, most))
    return np.array(positions)
