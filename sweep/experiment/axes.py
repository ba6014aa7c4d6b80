"""[grid] and [scenarios] as axes of the cube."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sweep.base.errors import InputError, place
from sweep.model.normalise import check_bounds
from sweep.model.targets import Target, Targets

from . import numbers
from .spec import Axis
from .values import assignments, by_target


def grid_axes(entries: Mapping[str, Any], targets: Targets) -> list[Axis]:
    axes = []
    for target, spec in by_target(entries, targets).items():
        with place(f'"{target.label}"'):
            values, geometric = numbers.axis(spec)
            check_bounds(values, targets.declared[target.name].bounds)
        axes.append(Axis(target.label, values, {target: values}, geometric))
    return axes


def scenario_axis(
    scenarios: Mapping[str, Mapping[str, Any]], targets: Targets, base: Mapping[str, np.ndarray], folder: Path
) -> Axis:
    if not scenarios:
        raise InputError("[scenarios] is empty. Add one, as [scenarios.masks], or remove the section.")
    columns: dict[Target, np.ndarray] = {}
    for k, (name, entries) in enumerate(scenarios.items()):
        with place(f"[scenarios.{name}]"):
            if not name.isprintable():
                raise InputError("has a control character in its name. Rename it.")
            for target, value in assignments(entries, targets, folder).items():
                for element, number in zip(targets.elements(target), value.flat, strict=True):
                    otherwise = base[element.name][element.index or ()]
                    columns.setdefault(element, np.full(len(scenarios), otherwise))[k] = number
    return Axis("scenario", np.array(list(scenarios), object), columns)
