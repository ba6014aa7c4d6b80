"""Lets dates stand in a selection: for the saved times, and for an axis such as the day of a lockdown."""

import json
import re

import numpy as np
import xarray

from sweep.base.errors import InputError
from sweep.cube.dates import DATE
from sweep.experiment.calendar import Calendar, as_moment, calendar_from, unit_length
from sweep.experiment.numbers import is_list

# With its time of day, whose colons would otherwise pass for that of a range.
_ISO_MOMENT = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?![\d-]))?)?")


def with_times_for_dates(wanted: object, cube: xarray.Dataset) -> object:
    """What is wanted of a dimension, with each date replaced by its time in the run."""
    if isinstance(wanted, str):
        return _ISO_MOMENT.sub(lambda date: repr(_time_of(date[0], cube)), wanted)
    if isinstance(wanted, slice):
        return slice(_time_of(wanted.start, cube), _time_of(wanted.stop, cube))
    if is_list(wanted):
        return [_time_of(item, cube) for item in wanted]
    return _time_of(wanted, cube)


def calendar_of(cube: xarray.Dataset) -> Calendar | None:
    """What turns the cube's saved times, or the times of a fit's reports, into dates. None if it has no dates."""
    if _has_dated_days(cube):
        first_date = cube[DATE].values.flat[0].astype("datetime64[us]").item()
        return Calendar(first_date - float(cube["time"].values.flat[0]) * Calendar().unit)
    start = as_moment(json.loads(cube.attrs.get("experiment", "{}")).get("time", {}).get("start"))
    for name in ("time", "report_time"):
        unit = unit_length(cube[name].attrs.get("units", "")) if name in cube.variables else None
        if start is not None and unit is not None:
            return Calendar(start, unit)
    return None


def _has_dated_days(cube: xarray.Dataset) -> bool:
    if DATE not in cube.coords or "time" not in cube.coords:
        return False
    is_in_days = cube["time"].attrs.get("units") == "day"
    return is_in_days and cube[DATE].dtype.kind == "M" and cube[DATE].dims == cube["time"].dims


def _time_of(value: object, cube: xarray.Dataset) -> object:
    """Anything but a date stays as it is."""
    moment = as_moment(value)
    if moment is None:
        return value
    if _has_dated_days(cube):  # these come first, since `resample` moves the origin of time
        days = (np.datetime64(moment) - cube[DATE].values.flat[0]) / np.timedelta64(1, "D")
        return float(cube["time"].values.flat[0] + days)
    start = as_moment(json.loads(cube.attrs.get("experiment", "{}")).get("time", {}).get("start"))
    if start is None:
        raise InputError("is a date, but the run did not start on one. Give a number.")
    if "time" not in cube.coords or "units" not in cube["time"].attrs:
        raise InputError(f"is a date, but this cube has only numbers. Give the time since {start.date()}.")
    return calendar_from(start, cube["time"].attrs["units"]).time_of(moment)
