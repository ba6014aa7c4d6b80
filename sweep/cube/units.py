"""Units as a cube stores them, so that xarray reads every number as the number that it is.

xarray takes any unit with "since" in it for a calendar, and fails to open the file if no date follows. It takes a
plural such as "days" for a timedelta. Units are free text here: nothing is converted or simplified.
"""

import re
from collections.abc import Mapping

from . import dates

_TIMEDELTA_UNIT = re.compile(r"^(day|hour|minute|(?:milli|micro|nano)?second)s$")
_ORIGIN = re.compile(r"\S*since.*", re.DOTALL)


def without_origin(unit: str) -> str:
    """The unit of a duration: "days" for "days since the first case"."""
    return _ORIGIN.sub("", unit).strip()


def summed_over(unit: str, duration_unit: str) -> str:
    """The unit of an integral over time: "people" for "people/day", and "people day" for "people"."""
    if not unit:
        return ""
    per_time = f"/{duration_unit}"
    if unit.endswith(per_time):
        return unit.removesuffix(per_time)
    if unit == "1":
        return duration_unit
    return f"{unit} {duration_unit}"


def safe_for_xarray(attrs: Mapping[str, object]) -> dict[str, object]:
    """A variable's attributes, with a unit of time in the singular, and its origin moved to the long name."""
    safe = dict(attrs)
    if dates.is_encoded(attrs):  # the one variable that is meant to be read as dates
        return safe
    written = str(safe.pop("units", "")).strip()
    unit = without_origin(written)
    origin = written.removeprefix(unit).strip()
    if origin:
        safe["long_name"] = f"{safe['long_name']} ({origin})"
    if unit:
        safe["units"] = _TIMEDELTA_UNIT.sub(r"\1", unit)
    return safe
