"""What the script is given: a description of the blocks and outputs in JSON, and their packed values.

Names are only ever values in the JSON, and never keys, so none can be taken for a property of a JavaScript object.
"""

import json
from typing import Any, NamedTuple

import numpy as np
import xarray

from sweep.base.status import MEANINGS, Status
from sweep.cube.dates import DATE

from ..coordinates import ROW_LABEL
from ..slices import basic_number_in, holds_numbers, kind_of, tick_labels
from . import packing
from .reading import read
from .thinning import Block, Spacing, spacing_of

Entry = dict[str, Any]


class Contents(NamedTuple):
    """Both are compressed, and in base 64."""

    description: str
    values: str


def contents(cube: xarray.Dataset, names: list[str], blocks: list[Block]) -> Contents:
    """The outputs are offered in the order of `names`."""
    values = bytearray()
    block_entries = []
    outputs = {}
    for number, block in enumerate(blocks):
        beside = {"status": _along(cube, "status", block)}
        if "draw" not in block.kept:  # a posterior's R0 is that of its medians, and not of each draw
            beside["threshold"] = _along(cube, basic_number_in(cube), block)
        arrays = {}
        for name in dict.fromkeys(filter(None, [*block.names, *beside.values()])):
            dims = [place for place, dim in enumerate(block.kept) if dim in cube[name].dims]
            arrays[name] = {"start": len(values), "dims": dims}
            values += packing.packed(read(cube[name], block.kept))

        entry: Entry = {role: arrays[name] for role, name in beside.items() if name is not None}
        entry["dims"] = [_dimension(cube, dim, positions) for dim, positions in block.kept.items()]
        entry["order"] = [list(block.kept).index(str(dim)) for dim in cube[block.names[0]].dims]
        block_entries.append(entry)
        for name in block.names:
            outputs[name] = {**_output(cube[name]), "block": number, "array": arrays[name]}

    description = {
        "packing": packing.CONSTANTS,
        "statuses": [_status(status) for status in Status],
        "fixed": [_coordinate(coordinate) for coordinate in cube.coords.values() if coordinate.ndim == 0],
        "blocks": block_entries,
        "outputs": [outputs[name] for name in names if name in outputs],
    }
    return Contents(packing.as_text(json.dumps(description, allow_nan=False).encode()), packing.as_text(bytes(values)))


def _along(cube: xarray.Dataset, name: str | None, block: Block) -> str | None:
    """The name, if each of the block's values has one value of that variable. A sample's mean has no one status."""
    if name is not None and name in cube.data_vars and set(cube[name].dims) <= set(block.kept):
        return name
    return None


def _status(status: Status) -> Entry:
    return {"code": int(status), "name": status.name, "failed": status.is_failure, "meaning": MEANINGS.get(status, "")}


def _named(variable: xarray.DataArray) -> Entry:
    unit = str(variable.attrs.get("units", "1"))
    return {
        "name": str(variable.name),
        "meaning": str(variable.attrs.get("long_name", "")),
        "unit": "" if unit == "1" else unit,
    }


def _output(variable: xarray.DataArray) -> Entry:
    entry = {**_named(variable), "kind": kind_of(variable)}
    if "flag_values" in variable.attrs and "flag_meanings" in variable.attrs:
        codes = np.atleast_1d(variable.attrs["flag_values"]).tolist()
        meanings = variable.attrs["flag_meanings"].split()
        entry["flags"] = [{"code": code, "name": name} for code, name in zip(codes, meanings, strict=False)]
    return entry


def _dimension(cube: xarray.Dataset, dim: str, positions: np.ndarray) -> Entry:
    """Its `companions` are the other coordinates along it: dates, a row's label, and what a sample or table sets."""
    spacing = spacing_of(cube, dim)
    entry = _coordinate(cube[dim][positions], as_labels=spacing is Spacing.labels)
    entry["spacing"] = spacing.value
    entry["positions"] = positions.tolist()
    entry["companions"] = []
    for name, coordinate in cube.coords.items():
        if name == dim or coordinate.dims != (dim,):
            continue
        companion = _coordinate(coordinate.compute()[positions])
        companion["namesPositions"] = name in (DATE, ROW_LABEL) and "labels" in companion
        if name == ROW_LABEL:
            texts = tick_labels(cube, dim)  # which tell apart rows that share a label, or have none
            companion["labels"] = [texts[position] for position in positions]
        entry["companions"].append(companion)
    return entry


def _coordinate(coordinate: xarray.DataArray, as_labels: bool = False) -> Entry:
    """With `numbers`, which keep all their digits, or else with `labels`."""
    entry = _named(coordinate)
    values = np.atleast_1d(coordinate.values)
    if holds_numbers(values) and np.isfinite(values).all() and not as_labels:
        entry["numbers"] = values.tolist()
        entry["geometric"] = coordinate.attrs.get("sweep_spacing") == "geometric"
    elif values.dtype.kind == "M":
        entry["labels"] = _date_texts(values)
    else:
        entry["labels"] = list(map(str, values))
    return entry


def _date_texts(dates: np.ndarray) -> list[str]:
    """With the time of day only as far as any of them needs it."""
    for unit in ("D", "m", "s", "ms"):
        rounded = dates.astype(f"datetime64[{unit}]")
        if np.array_equal(rounded, dates, equal_nan=True):
            break
    return [str(date).replace("T", " ") for date in rounded]
