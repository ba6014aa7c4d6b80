"""`--at`: picks positions along a dimension, by number, by label, or by a coordinate that lies along it."""

from collections.abc import Hashable, Iterable, Mapping
from typing import cast

import numpy as np
import xarray

from sweep.base.errors import InputError, place
from sweep.base.names import choose, matches, nearest, quoted
from sweep.cube.dates import DATE
from sweep.experiment.numbers import is_list, number

from .coordinates import ROW, ROW_LABEL, has_row_labels, holds_numbers, tick_labels, with_coordinate
from .dated import with_times_for_dates
from .origin import with_notice, without_stale_statistics

# By dimension, what to keep of it: a number, a label, a list of those, a slice, or any of these as `--at` writes it.
Selection = Mapping[str, object]

# A number under `--at` may lie this far beyond a coordinate's ends, so that a rounded end value is accepted.
_SLACK_OF_RANGE = 0.02
_SLACK_OF_VALUE = 1e-6  # for a coordinate with one value
_ROUND_OFF = 1e-12  # of a value: one that is typed no further from it is the same
# The coordinates that only name the positions of a dimension, which may be typed in its place.
_ALIASES = {DATE: "time", ROW_LABEL: ROW}


def dimension_named(typed: str, dims: Iterable[Hashable], flag: str) -> str:
    """The exact name of the dimension that was typed under `flag`."""
    known = list(map(str, dims))
    if typed not in known and _ALIASES.get(typed) in known:
        return _ALIASES[typed]
    with place(flag):
        return choose(typed, known, "one of the dimensions")


def parse_selection(pairs: Iterable[str]) -> dict[str, str | list[str]]:
    """The DIM=VALUE of each `--at`. The values stay text, since their meaning depends on the cube's coordinates."""
    values: dict[str, list[str]] = {}
    for pair in pairs:
        dim, equals, wanted = pair.partition("=")
        if not equals:
            raise InputError(f"--at {quoted(pair)} is not DIM=VALUE. Write, for example, --at beta=0.8.")
        values.setdefault(dim, []).append(wanted)
    return {dim: texts[0] if len(texts) == 1 else texts for dim, texts in values.items()}


def select(cube: xarray.Dataset, at: Selection | None) -> xarray.Dataset:
    """The part of the cube at the selection. A single value removes its dimension, and a list or a range keeps it."""
    if not at:
        return cube
    for typed, wanted in at.items():
        name = _coordinate_named(cube, typed, wanted)
        is_date = name == DATE and "time" in cube.coords and cube[DATE].dims == cube["time"].dims
        name = "time" if is_date else name
        cube = with_coordinate(cube, name)
        picker = _Picker(cube, name)
        with place(f"--at {DATE}, as a time," if is_date else f"--at {name}"):
            positions = picker.positions(wanted)
        for dim in cube[name].dims:  # there is none if it has been cut already
            cube = with_coordinate(cube, str(dim)).isel({dim: positions})
        for sentence in picker.remarks:
            cube = with_notice(cube, sentence)
    return without_stale_statistics(cube)


def _coordinate_named(cube: xarray.Dataset, typed: str, wanted: object) -> str:
    dims = list(map(str, cube.dims))
    others = [str(name) for name, coordinate in cube.coords.items() if name not in dims and coordinate.ndim <= 1]
    if typed in others or (not matches(typed, dims) and matches(typed, others)):
        return dimension_named(typed, others, "--at")
    if nearest(typed, dims + others) is None and not matches(typed, dims) and _names_only_rows(cube, wanted):
        return ROW_LABEL  # typed as the heading of the table's column, which a cube does not keep
    return dimension_named(typed, dims, "--at")


def _names_only_rows(cube: xarray.Dataset, wanted: object) -> bool:
    """Whether what is wanted has labels of rows in it, and no labels of anything else."""
    texts = set()
    for item in cast(Iterable[object], wanted) if is_list(wanted) else [wanted]:
        texts.update([str(item), *str(item).split(",")])
    bearers = []
    for name, coordinate in cube.coords.items():
        if coordinate.dtype.kind in "OU" and not texts.isdisjoint(coordinate.values.flat):
            bearers.append(name)
    return bearers == [ROW_LABEL]


class _Picker:
    """Finds positions along one coordinate. `remarks` gathers what the user must be told of the choice."""

    def __init__(self, cube: xarray.Dataset, name: str) -> None:
        self.remarks: list[str] = []
        self._cube = cube
        self._name = name
        self._values = cube[name].values.ravel()
        self._is_numeric = holds_numbers(self._values)

        self._labels: dict[str, list[int]] = {}  # the positions that bear each
        if name in (ROW, ROW_LABEL) and has_row_labels(cube):
            self._add_labels(cube[ROW_LABEL].values.ravel())
            self._add_labels(tick_labels(cube, ROW))
        elif not self._is_numeric:
            self._add_labels(self._values)

    def _add_labels(self, labels: Iterable[object]) -> None:
        found: dict[str, list[int]] = {}
        for position, label in enumerate(labels):
            found.setdefault(str(label), []).append(position)
        found.pop("", None)
        self._labels = found | self._labels

    def positions(self, wanted: object) -> int | list[int]:
        if isinstance(wanted, xarray.DataArray | np.ndarray):
            wanted = np.asarray(wanted)[()]
        is_several = is_list(wanted)
        items = []
        for item in cast(Iterable[object], wanted) if is_several else [wanted]:
            items += self._parsed(item)
        if not items:
            raise InputError("is an empty list. Give at least one value.")

        positions = []
        for item in items:
            positions += self._within(item) if isinstance(item, slice) else self._at(item)
        if len(positions) == 1 and not is_several and not isinstance(items[0], slice):
            return positions[0]
        return list(dict.fromkeys(positions))  # two numbers may have the same nearest value

    def _parsed(self, item: object) -> list[object]:
        """`a,b` as two items, and `low:high` as a slice. A label that has such a character in it stays whole."""
        if not isinstance(item, str):
            return [with_times_for_dates(item, self._cube) if self._is_numeric else item]
        items: list[object] = []
        pieces = item.split(",")
        while pieces:
            lengths = range(len(pieces), 0, -1) if self._labels else ()
            length = next((each for each in lengths if ",".join(pieces[:each]).strip() in self._labels), 0)
            if length:
                items.append(",".join(pieces[:length]).strip())
            elif self._is_numeric and not matches(pieces[0], self._labels):
                items.append(_range_or_value(str(with_times_for_dates(pieces[0], self._cube))))
            else:
                items.append(pieces[0])
            del pieces[: max(length, 1)]
        return items

    def _within(self, ends: slice) -> list[int]:
        """Both ends belong to the range."""
        if not self._is_numeric:
            raise InputError("holds labels, which have no range. List those that you want.")
        if ends.step is not None:
            raise InputError("is a slice with a step. List the values, or thin the cube with xarray's isel.")
        is_inside = np.ones(len(self._values), bool)
        if ends.start is not None:
            start = number(ends.start)
            is_inside &= (self._values >= start) | self._is_same(start)
        if ends.stop is not None:
            stop = number(ends.stop)
            is_inside &= (self._values <= stop) | self._is_same(stop)
        if not is_inside.any():
            raise InputError(f"holds no value of the cube, which {self._extent()}.")
        return np.flatnonzero(is_inside).tolist()

    def _at(self, item: object) -> list[int]:
        """The positions that bear the label, or else those of the nearest number."""
        if not self._labels and self._is_numeric:
            return self._nearest(number(item))
        is_number = self._is_numeric and not isinstance(item, str)  # from Python: a row's number, if there is that row
        if is_number and (str(item) not in self._labels or self._is_same(number(item)).any()):
            return self._nearest(number(item))
        text = str(item)
        is_row_number = self._is_numeric and text.strip().isdecimal() and self._is_same(int(text)).any()
        if is_row_number and text not in self._labels:
            return self._nearest(int(text))

        positions = self._labels[choose(text, self._labels, "one of its labels")]
        if is_row_number and positions != self._nearest(int(text)):
            self.remarks.append(f"{self._name} = {text} is taken as a label, and not as a row's number.")
        return positions

    def _nearest(self, value: float) -> list[int]:
        """On a geometric axis, the nearest by ratio."""
        scaled = self._values.astype(float)
        wanted = value
        is_geometric = self._cube[self._name].attrs.get("sweep_spacing") == "geometric" and (scaled > 0).all()
        if is_geometric:
            scaled = np.log(scaled)
            wanted = np.log(value) if value > 0 else -np.inf
        low = np.fmin.reduce(scaled)
        high = np.fmax.reduce(scaled)
        slack = _SLACK_OF_RANGE * (high - low) + _SLACK_OF_VALUE * (1 if is_geometric else abs(high))
        if not low - slack <= wanted <= high + slack:
            raise InputError(f"is {value:g}, outside the cube, which {self._extent()}.")

        found = self._values[np.nanargmin(abs(scaled - wanted))]
        if not self._is_same(value).any():
            digits = 6 if f"{value:g}" != f"{found:g}" else 13
            taken = f"{found:.{digits}g}"
            self.remarks.append(f"The cube has no {self._name} = {value:.13g}, so the nearest, {taken}, is taken.")
        return np.flatnonzero(self._values == found).tolist()

    def _is_same(self, value: float) -> np.ndarray:
        return abs(self._values - value) <= _ROUND_OFF * abs(value)

    def _extent(self) -> str:
        return f"runs from {np.fmin.reduce(self._values):g} to {np.fmax.reduce(self._values):g}"


def _range_or_value(text: str) -> slice | str:
    """An end of a range that is left open is None."""
    low, colon, high = text.partition(":")
    if not colon:
        return text
    return slice(low.strip() or None, high.strip() or None)
