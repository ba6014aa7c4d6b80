"""[scenarios]: named sets of values, as one axis of the cube. What a scenario leaves out keeps its fixed value."""

import numpy as np

from sweep.base.errors import InputError, place
from sweep.experiment.derivation import overlap
from sweep.experiment.draft import Draft
from sweep.experiment.section import Section
from sweep.experiment.spec import Axis
from sweep.experiment.values import assignments
from sweep.model.formulas import Computed
from sweep.model.targets import Target

DIMENSION = "scenario"


def _resolve(written: dict[str, dict[str, object]] | None, draft: Draft) -> Axis | None:
    if written is None:
        return None
    if not written:
        raise InputError("[scenarios] is empty. Add one, as [scenarios.masks], or remove the section.")

    columns: dict[Target, np.ndarray] = {}
    for position, (name, entries) in enumerate(written.items()):
        with place(f"[scenarios.{name}]"):
            if not name.isprintable():
                raise InputError("has a control character in its name. Rename it.")
            by_element = _by_element(entries, draft)
        for element, value in by_element.items():
            if element not in columns:
                fixed_value = draft.base[element.name][element.index or ()]
                is_fixed = any(overlap(element, fixed) for fixed in draft.fixed)
                if isinstance(draft.targets.declared[element.name], Computed) and not is_fixed:
                    fixed_value = np.array(np.nan)  # which leaves it to its formula
                columns[element] = np.full(len(written), fixed_value)
            columns[element][position] = value

    names = np.array(list(written), object)
    axis = Axis(DIMENSION, names, columns, section="[scenarios]", falls_back_on_fixed=True)
    draft.axes.append(axis)
    return axis


def _by_element(entries: dict[str, object], draft: Draft) -> dict[Target, float]:
    """One scenario's values with its arrays taken apart, since a column holds one number for each scenario."""
    by_element: dict[Target, float] = {}
    for target, values in assignments(entries, draft.targets, draft.folder, draft.reading).items():
        elements = draft.targets.elements(target)
        by_element.update(zip(elements, values.flat, strict=True))
    return by_element


def _record(axis: Axis | None, draft: Draft) -> dict[str, dict[Target, float]] | None:
    if axis is None:
        return None
    scenarios = {}
    for position, name in enumerate(axis.coordinate):
        scenarios[name] = {target: float(column[position]) for target, column in axis.columns.items()}
    return scenarios


SECTION = Section(
    name="scenarios",
    schema=dict[str, dict[str, object]] | None,
    resolve=_resolve,
    record=_record,
    after=("table",),  # the order of the cube's dimensions
)
