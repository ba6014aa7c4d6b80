"""R0 and the threshold at 1: how each parameter moves R0, where R0 reaches 1, and what branches off there."""

from dataclasses import dataclass, replace

import numpy as np

from sweep.base.errors import SweepError
from sweep.base.status import MEANINGS, Status
from sweep.model.targets import Target

from .case import Case
from .detail_stages import CriticalValueStage, OnsetStage
from .results import Bifurcation, Direction, Number, by_label, plain_number

# A parameter is multiplied by this to see whether the new infections depend on it. Any factor but 1 would do.
_TRIAL_FACTOR = 0.9
# Indices that agree to so many decimals tie, and the parameter that the model declares first is taken.
_TIE_DECIMALS = 6


@dataclass(frozen=True)
class Threshold:
    """R0, and its normalized index (p / R0) ∂R0/∂p to each scalar parameter p. An index that does not exist is NaN."""

    number: float
    indices: dict[str, float]

    def ranked_indices(self) -> dict[str, Number]:
        """The largest in size first. One that does not exist ranks as zero."""
        labels = sorted(self.indices, key=self._size, reverse=True)
        return {label: plain_number(self.indices[label]) for label in labels}

    def _size(self, label: str) -> float:
        return abs(np.nan_to_num(self.indices[label]))


def find_threshold(case: Case) -> Threshold:
    """Raises SweepError where R0 is not defined, since the rest of the analysis builds on it."""
    stage = case.evaluator.stages[0]  # another may follow, for the formulas of parameters
    found = case.solve(stage)
    status = Status(int(found["status"]))
    if status != Status.ok:
        raise SweepError(f"R0 is not defined at these values: {MEANINGS[status]}.")
    indices = found.get("R0_index", np.zeros(0))  # absent if the model has no scalar parameter
    labels = [target.label for target in case.problem.request.directions]
    return Threshold(float(found["R0"]), dict(zip(labels, indices, strict=True)))


def critical_values(case: Case) -> dict[str, Number]:
    """For each scalar parameter without a formula, its value at which R0 = 1 while the others stay as they are."""
    count = len(case.row)
    if count == 0:
        return {}
    same_values = np.tile(case.row, (count, 1))
    rows = np.column_stack([same_values, np.arange(count)])  # row k varies the parameter k
    found = case.evaluator.evaluate_stage(CriticalValueStage(case.problem), rows)
    return by_label(case.input_labels, found["critical"])


def bifurcation(case: Case, threshold: Threshold) -> Bifurcation | None:
    """The bifurcation along the parameter that was asked for, or else the transmission rate. None if there is neither.

    With the coefficients a and b and the right null vector w of `kernel/steady/bifurcation.py`, the endemic branch
    leaves the disease-free state with the slope −(2b / a) w against the parameter.
    """
    target = case.problem.request.bifurcation or _transmission_rate(case, threshold)
    if target is None:
        return None
    request = replace(case.problem.request, bifurcation=target)
    found = case.solve(OnsetStage(replace(case.problem, request=request)))

    label = target.label
    if case.is_along_R0:
        label = "R0"
        critical = np.where(np.isfinite(found["critical"]), 1.0, np.nan)
        found |= {"critical": critical, "b": found["b_to_R0"], "fold": found["fold_R0"]}

    a = found["a"]
    b = found["b"]
    right_eigenvector = found["direction"]
    with np.errstate(divide="ignore", invalid="ignore"):  # where a = 0, the branch starts upright
        slopes = -2 * b / a * right_eigenvector

    labels = case.labels_of(case.parts.active)
    return Bifurcation(
        parameter=label,
        critical=plain_number(found["critical"]),
        a=plain_number(a),
        b=plain_number(b),
        direction=_direction(float(a)),
        right_eigenvector=by_label(labels, right_eigenvector),
        slopes=by_label(labels, slopes),
        fold=plain_number(found["fold"]),
        fold_R0=plain_number(found["fold_R0"]),
    )


def _direction(a: float) -> Direction:
    if a > 0:
        return "backward"
    if a < 0:
        return "forward"
    return "none"  # a is zero or NaN


def _transmission_rate(case: Case, threshold: Threshold) -> Target | None:
    """Of the scalar parameters in the new infections, the one that raises R0 most."""
    probe = case.parts.probe
    usual = probe.equations.evaluate(probe.point, probe.p)["new"]

    candidates = []
    for target in case.problem.request.directions:
        changed_values = probe.p | {target.name: probe.p[target.name] * _TRIAL_FACTOR}
        changed = probe.equations.evaluate(probe.point, changed_values)["new"]
        if not np.array_equal(usual, changed):
            candidates.append(target)

    def rounded_index(target: Target) -> float:
        index = np.nan_to_num(threshold.indices[target.label])
        return round(index, _TIE_DECIMALS)

    return max(candidates, key=rounded_index, default=None)
