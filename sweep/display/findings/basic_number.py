"""Sentences on what R0 is of, and on outbreaks that it does not foresee.

R0 belongs to the disease-free equilibrium. A run may start far from that, as before a vaccination campaign, so cases
can grow although R0 < 1.
"""

import json
from collections.abc import Iterator

import numpy as np
import xarray

from sweep.base.names import counted

from ..key_results import MEANING_OF_R0, first_observed
from ..slices import basic_number_in, kind_of
from . import fields
from .fields import Field
from .wording import between, part_of, unit

AT_THRESHOLD = 1e-9  # R0's accuracy: a value as near to 1 is on neither side
# A cube does not record which states are infected. These usually are, and so is one whose peak was asked for.
_USUALLY_CASES = ("incidence", "I")


def meaning(cube: xarray.Dataset) -> list[str]:
    """For a cube with R0, or with a critical value, which rests on it."""
    names = [name for name in cube.data_vars if name == basic_number_in(cube) or kind_of(cube[name]) == "critical"]
    if not names:
        return []
    if _is_seasonal(cube):
        return [
            "This R0 is the seasonal one: it says whether a few cases grow from period to period once the population"
            " has settled without infection, so cases may still rise early on, or for a season, where it is below 1."
        ]
    if "Rt" in cube:
        return [f"{MEANING_OF_R0}; for the start of the run, see the series Rt."]
    return [f"{MEANING_OF_R0}; for the start of a run, ask for the series Rt."]


def _is_seasonal(cube: xarray.Dataset) -> bool:
    if "experiment" in cube.attrs:
        return "period" in json.loads(cube.attrs["experiment"]).get("time", {})
    meanings = [str(variable.attrs.get("long_name")) for variable in cube.data_vars.values()]
    return any("seasonal basic" in text or "seasonal R0" in text for text in meanings)


def growth_below_threshold(cube: xarray.Dataset) -> list[str]:
    """In how many cells with R0 < 1 cases grow: by Rt, which settles it, or else by a peak after the start."""
    name = basic_number_in(cube)
    if name is None:
        return []
    basic = fields.read(cube, name)
    if not (basic.values < 1 - AT_THRESHOLD).any():
        return []

    if "Rt" in cube and kind_of(cube["Rt"]) == "series":
        highest, where = _exceeding(basic, fields.read(cube, "Rt", whole_dim="time").data, 1 + AT_THRESHOLD)
        if highest.size:
            return [f"Yet Rt is above 1 at some time in {where}, so an outbreak can grow there all the same."]
        return []

    if "experiment" not in cube.attrs:
        return []
    start = first_observed(json.loads(cube.attrs["experiment"]))
    for subject, peak_times in _peak_times(cube):
        late, where = _exceeding(basic, peak_times, start)
        if late.size:
            when = f"the time of that peak is {between(late.min(), late.max())}{unit(peak_times)}"
            text = f"Yet {subject} peaks after the start in {where}: {when}. An outbreak may grow there all the same"
            return [f"{text}." if _is_seasonal(cube) else f"{text}, which Rt would show."]
    return []


def _peak_times(cube: xarray.Dataset) -> Iterator[tuple[str, xarray.DataArray]]:
    """Those that were asked for, and then those of the saved series of cases."""
    subjects = list(_USUALLY_CASES)
    for name, variable in cube.data_vars.items():
        subject = str(variable.attrs.get("sweep_subject", name))
        if kind_of(variable) == "peak_time":
            yield subject, fields.read(cube, str(name)).data
        elif kind_of(variable) == "peak":
            subjects.append(subject)

    for name in dict.fromkeys(subjects):
        if name in cube and kind_of(cube[name]) == "series" and "time" in cube[name].dims:
            series = fields.read(cube, name, whole_dim="time").data
            times = series.idxmax("time").where(series.max("time") > series.isel(time=0, drop=True))
            yield name, times.assign_attrs(units=cube["time"].attrs.get("units", "1"))


def _exceeding(basic: Field, other: xarray.DataArray, level: float) -> tuple[np.ndarray, str]:
    """`other` at its highest in each cell where that exceeds the level though R0 < 1, and their count in words."""
    own_dims = [dim for dim in other.dims if dim not in basic.dims]
    if own_dims:
        other = other.reduce(np.fmax.reduce, own_dims)
    number = basic.data
    thinned = [dim for dim in other.dims if not np.array_equal(other[dim].values, number[dim].values)]
    for dim in thinned:  # each in its own way, so only the cells that both have are compared
        _, ours, theirs = np.intersect1d(number[dim].values, other[dim].values, return_indices=True)
        number, other = number.isel({dim: ours}), other.isel({dim: theirs})

    highest = other.variable.set_dims(number.sizes).values[number.values < 1 - AT_THRESHOLD]
    found = highest[highest > level]
    where = part_of(found.size, highest.size, basic.noun)
    if thinned or basic.is_thinned:
        return found, f"{found.size:,} of {counted(highest.size, basic.noun)} with R0 below 1 that were read"
    return found, f"{where} with R0 below 1"
