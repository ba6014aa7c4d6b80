"""What all pictures share: colours, the setting up of axes, and the way to ask for a legend, a colour bar or a note.

A kind of picture draws one panel, and places none of those itself: `sharing` joins what the panels ask for, and
`layout` finds room for it.

The colours stay apart under the common kinds of colour blindness. Sizes and counts here, and in the modules that
draw, were chosen by eye.
"""

import contextlib
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
import xarray
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.container import BarContainer

from sweep.experiment.calendar import Calendar

from .coordinates import CALENDAR, date_labels
from .labels import axis_label, value_label
from .slices import holds_numbers

# Okabe and Ito's palette, with olive in place of its pale yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999933")
FAILED = "#D81B60"
MISSING = "#DDDDDD"

# Of a size: values that differ by less are one constant and its round-off, which a picture must not magnify.
ROUND_OFF = 1e-9
_TIMES = ("time", "report_time")


class LegendEntry(NamedTuple):
    handle: Artist | BarContainer
    label: str


class ColourBar(NamedTuple):
    colours: ScalarMappable
    label: str
    of_output: bool
    calendar: Calendar | None = None


@dataclass
class Content:
    """What a kind of picture has asked to have around one panel.

    cuts: by dimension, its one value.
    time_axes: those that show dates if the run has any.
    calendars: for the axes of parameters that are dates.
    scale: panels share their vertical scale with those that have the same name here.
    bands: the lower and the upper ends of each outermost band.
    """

    entries: list[LegendEntry] = field(default_factory=list)
    legend_title: str = ""
    colour_bar: ColourBar | None = None
    notes: list[str] = field(default_factory=list)
    cuts: dict[str, xarray.DataArray] = field(default_factory=dict)
    output_axis: Literal["x", "y"] | None = None
    time_axes: list[Axis] = field(default_factory=list)
    calendars: dict[Axis, Calendar] = field(default_factory=dict)
    scale: str = ""
    bands: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)


_CONTENTS: dict[Axes, Content] = {}  # of the panels that are being drawn


@contextlib.contextmanager
def collecting(ax: Axes) -> Iterator[Content]:
    """Gathers what is asked for while a kind of picture draws on these axes."""
    _CONTENTS[ax] = Content()
    try:
        yield _CONTENTS[ax]
    finally:
        del _CONTENTS[ax]


def colour_at(position: int) -> str:
    """The palette's colours in turn, starting again when they run out."""
    return COLOURS[position % len(COLOURS)]


def set_up_axis(ax: Axes, which: Literal["x", "y"], coordinate: xarray.DataArray) -> np.ndarray:
    """Where the coordinate's values lie on the axis, which also gets its label and its scale or ticks.

    Labels lie at 0, 1, 2, ... A grid that was spaced geometrically gets a logarithmic scale.
    """
    axis = {"x": ax.xaxis, "y": ax.yaxis}[which]
    axis.set_label_text(axis_label(coordinate))
    values = coordinate.values
    if not holds_numbers(values):
        ticks = [value_label(coordinate.name, value) for value in values]
        axis.set_ticks(range(len(values)), ticks)
        return np.arange(len(values), dtype=float)

    if coordinate.name in _TIMES and ax in _CONTENTS:
        _CONTENTS[ax].time_axes.append(axis)
    if ax in _CONTENTS and date_labels(coordinate):
        _CONTENTS[ax].calendars[axis] = coordinate.attrs[CALENDAR]
    if coordinate.attrs.get("sweep_spacing") == "geometric" and values.min() > 0:
        set_scale = {"x": ax.set_xscale, "y": ax.set_yscale}[which]
        set_scale("log")
    return values.astype(float)


def tell(ax: Axes, sentence: str) -> None:
    """Says in the picture what it leaves out or cuts."""
    _CONTENTS[ax].notes.append(sentence)


def own_scale(ax: Axes, name: str) -> None:
    """Shares the vertical scale only with the panels that give the same name."""
    _CONTENTS[ax].scale = name


def record_band(ax: Axes, low: np.ndarray, high: np.ndarray) -> None:
    """So that the picture can say if its bands are hard to see on the scale that it ends up with."""
    _CONTENTS[ax].bands.append((low, high))


def colour_bar(
    ax: Axes, colours: ScalarMappable, label: str, of_output: bool = True, calendar: Calendar | None = None
) -> None:
    """Explains the colours. They stand for the output, or else for the dimension that tells curves apart."""
    _CONTENTS[ax].colour_bar = ColourBar(colours, label, of_output, calendar)


def legend(ax: Axes, entries: Sequence[LegendEntry], title: str = "") -> None:
    """Adds to the legend under the picture."""
    content = _CONTENTS[ax]
    content.entries += entries
    content.legend_title = title or content.legend_title


def finish(
    ax: Axes,
    variable: xarray.DataArray,
    whole_dims: Iterable[Hashable],
    note: str = "",
    output_axis: Literal["x", "y"] | None = "y",
) -> None:
    """Tidies the axes, and records where in the cube the drawn variable was cut, and the axis that shows its values."""
    ax.spines[["top", "right"]].set_visible(False)
    content = _CONTENTS[ax]
    content.output_axis = output_axis
    if note:
        content.notes.insert(0, note)
    for dim in whole_dims:
        # A dimension that was cut at one value remains as a coordinate without dimensions.
        if dim in variable.coords and variable[dim].ndim == 0:
            content.cuts[str(dim)] = variable[dim]
