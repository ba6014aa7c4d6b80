"""`Derivation`: the values that each cell works out from its other parameters, as [derived] or the model asks.

No formula reads what it or a later one sets, so working them out again changes only what has a reason to change.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep.model.definition import Definition
from sweep.model.normalise import span
from sweep.model.targets import Target, Targets

from .arithmetic import IN_NUMPY, Expression

# By how much a value may pass a bound, as 1 - 0.9 - 0.1 passes 0. It is a share of the bound, or of 1 if that is more.
_ROUND_OFF = 1e-14


@dataclass(frozen=True, eq=False)
class Formula:
    target: Target
    expression: Expression[Target]


@dataclass(frozen=True, eq=False)
class ModelFormula(Formula):
    """That of one of the model's parameters. The `expression` only lists its sources: see `Equations.formulas`.

    kept: a mask of the elements that the experiment gives, if any. The formula sets those only where they are NaN.
    """

    kept: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Calibration:
    """The target is *solved* for: it gets the value at which R0 equals the `goal`, with the formulas following."""

    target: Target
    goal: Expression[Target]


@dataclass(frozen=True, eq=False)
class Limit:
    """A cell can be run only if every element of the expression is finite, and from `low` to `high`."""

    expression: Expression[Target]
    low: float
    high: float

    @classmethod
    def of(cls, expression: Expression[Target], low: float, high: float) -> "Limit":
        """The limit for these bounds, with room for round-off."""
        return cls(expression, low - _ROUND_OFF * max(abs(low), 1), high + _ROUND_OFF * max(abs(high), 1))

    @classmethod
    def on(cls, target: Target, targets: Targets) -> "Limit":
        """That of a target's declared bounds."""
        return cls.of(Expression((target,)), *span(targets.declared[target.name].bounds))

    def holds(self, values: Any) -> Any:
        """For each of these values of the expression. They are an array of NumPy or of JAX."""
        return (self.low <= values) & (values <= self.high) & (abs(values) < np.inf)


@dataclass(frozen=True, eq=False)
class Derivation:
    """formulas: in the order in which they are worked out.

    rescaled: the targets whose formula uses their own fixed value, which it holds as a constant.
    bounds: those of the formulas' own targets.
    uses: what the changes and pulses that involve a derived value need of it.
    seasonal: if R0 is the seasonal one, the names that changes and pulses read. They act on it as the model's own do.
    """

    formulas: tuple[Formula, ...] = ()
    calibration: Calibration | None = None
    rescaled: tuple[Target, ...] = ()
    bounds: tuple[Limit, ...] = ()
    uses: tuple[Limit, ...] = ()
    seasonal: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.targets)

    @property
    def solved(self) -> Target | None:
        return None if self.calibration is None else self.calibration.target

    @property
    def targets(self) -> list[Target]:
        """All that is derived."""
        targets = [formula.target for formula in self.formulas]
        if self.calibration is not None:
            targets.append(self.calibration.target)
        return targets

    @property
    def written(self) -> list[Target]:
        """What [derived] itself sets."""
        by_model = {formula.target for formula in self.formulas if isinstance(formula, ModelFormula)}
        return [target for target in self.targets if target not in by_model]

    @property
    def names(self) -> set[str]:
        """Those of the quantities that are derived, wholly or in part."""
        return {target.name for target in self.targets}

    def applied(self, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """A copy of the values by name, with the formulas of [derived] worked out where they are finite."""
        values = {name: value.copy() for name, value in values.items()}
        for formula in self.formulas:
            if isinstance(formula, ModelFormula):
                continue
            with np.errstate(all="ignore"):
                result = formula.expression.evaluate(lambda leaf: values[leaf.name][leaf.index or ()], IN_NUMPY)
            if np.isfinite(result).all():
                values[formula.target.name][formula.target.index or ()] = result
        return values

    def followers(self, moved: Collection[Target]) -> list[Target]:
        """The targets of the formulas that read any of `moved`, directly or through other formulas."""
        found: list[Target] = []
        for formula in self.formulas:
            if _reads(formula.expression, [*moved, *found]):
                found.append(formula.target)
        return found

    def setting(self, targets: Collection[Target]) -> "Derivation":
        """The same with only the formulas that set any part of these targets."""
        names = {target.name for target in targets}
        return replace(self, formulas=tuple(formula for formula in self.formulas if formula.target.name in names))

    def moves_goal(self, target: Target) -> bool:
        """Whether the R0 that is asked for depends on the target."""
        if self.calibration is None:
            return False
        return _reads(self.calibration.goal, [target, *self.followers([target])])

    def moves_model(self, target: Target, model: Definition) -> bool:
        """Whether R0 may depend on the target, as part of the model or through a formula."""
        for moved in (target, *self.followers([target])):
            if moved.state is not None or moved.name in model.parameters or moved.name in self.seasonal:
                return True
        return False

    def moves_solved(self, target: Target, model: Definition) -> bool:
        """Whether the solved value may have to change with the target, to keep R0 at its goal."""
        if self.calibration is None or target == self.calibration.target:
            return False
        return self.moves_goal(target) or self.moves_model(target, model)

    def moved_by(self, target: Target, model: Definition) -> list[Target]:
        """The derived values that a derivative to the target passes through."""
        if self.calibration is None or not self.moves_solved(target, model):
            return self.followers([target])
        solved = self.calibration.target
        return [solved, *self.followers([target, solved])]


def overlap(one: Target, other: Target) -> bool:
    """Whether two targets have an element in common."""
    if one.name != other.name:
        return False
    if one.index is None or other.index is None:
        return True
    pairs = zip(one.index, other.index, strict=True)
    return all(a == b or isinstance(a, slice) or isinstance(b, slice) for a, b in pairs)


def _reads(expression: Expression[Target], targets: Collection[Target]) -> bool:
    return any(overlap(leaf, target) for leaf in expression.leaves for target in targets)
