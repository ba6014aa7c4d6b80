"""[parameters]: values that replace the model's defaults in every cell."""

import numpy as np

from sweep.base.errors import place
from sweep.experiment import model_formulas, varying
from sweep.experiment.draft import Draft
from sweep.experiment.section import Section
from sweep.experiment.values import assignments, base_values
from sweep.model.targets import Target


def _resolve(written: dict[str, object], draft: Draft) -> dict[Target, np.ndarray]:
    with place("[parameters]"):
        draft.fixed = assignments(written, draft.targets, draft.folder, draft.reading)
    draft.base = base_values(draft.targets, draft.fixed | model_formulas.worked_out(draft.targets, draft.fixed))
    return draft.fixed


def _record(fixed: dict[Target, np.ndarray], draft: Draft) -> dict[str, np.ndarray]:
    """Every value that holds in all cells, written or not. So a changed default makes another experiment."""
    wholly_varied = {target.name for target in varying.inputs(draft) if target.index is None}
    for target in draft.derived.written:
        if target.index is None and target not in draft.derived.rescaled:
            wholly_varied.add(target.name)
    by_formula = model_formulas.left_to_formulas(draft.targets, fixed)
    complete = {}
    for name, value in draft.base.items():
        is_computed_by_model = np.isnan(value).any() or name in by_formula
        if name not in wholly_varied and not is_computed_by_model:
            complete[name] = value

    # Of the others, what was written: an element of a computed start, or a value that scenarios fall back on.
    partial = {}
    for target, value in fixed.items():
        if target.name not in complete:
            partial[target.label] = value
    return partial | complete


SECTION = Section(
    name="parameters",
    schema=dict[str, object],
    default={},
    resolve=_resolve,
    record=_record,
    after=("extra_parameters",),  # which it may set too
)
