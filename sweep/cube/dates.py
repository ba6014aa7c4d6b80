"""The coordinate `date`, which a cube has along `time` if its run starts on a date.

It is stored as CF prescribes, in whole units since the start, so that plain xarray decodes it without round-off.
"""

import datetime as dt
from collections.abc import Mapping

import numpy as np

from .metadata import VariableAttrs

DATE = "date"
# In CF's spelling, from the coarsest. The last also rounds away the error of a saved time, which has 14 digits.
_MILLISECONDS = {"days": 86_400_000, "seconds": 1000, "milliseconds": 1}


def encoded(times: np.ndarray, start: dt.datetime, time_unit: dt.timedelta) -> tuple[np.ndarray, VariableAttrs]:
    """The values and the attributes of the coordinate, in the coarsest unit of which all `times` are multiples."""
    milliseconds = np.rint(times * (time_unit / dt.timedelta(milliseconds=1))).astype(np.int64)
    unit = next(name for name, length in _MILLISECONDS.items() if not (milliseconds % length).any())
    attrs: VariableAttrs = {
        "long_name": "date",
        "units": f"{unit} since {start.isoformat(sep=' ')}",
        "calendar": "proleptic_gregorian",
    }
    return milliseconds // _MILLISECONDS[unit], attrs


def is_encoded(attrs: Mapping[str, object]) -> bool:
    """Whether these are the attributes of that coordinate. A model may have something else of the same name."""
    return "calendar" in attrs


def decoded_dates(values: np.ndarray, units: str) -> np.ndarray:
    """The stored values as datetime64. In milliseconds, since nanoseconds reach back only to 1678."""
    unit, _, start = units.partition(" since ")
    milliseconds = values.astype(np.int64) * _MILLISECONDS[unit]
    return np.datetime64(start, "ms") + milliseconds.astype("timedelta64[ms]")
