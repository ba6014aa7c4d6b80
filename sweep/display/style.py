"""What all pictures share: colours, the setting up of axes, legends and titles.

The colours stay apart under the common kinds of colour blindness. Sizes and counts here, and in the modules that
draw, were chosen by eye.
"""

import textwrap
from collections.abc import Hashable, Iterable, Sequence
from typing import Literal, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import xarray
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.container import BarContainer
from matplotlib.ticker import ScalarFormatter

from .labels import axis_label, value_label
from .slices import holds_numbers

# Okabe and Ito's palette, with olive in place of its pale yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999933")
FAILED = "#D81B60"
MISSING = "#DDDDDD"
_TITLE_COLOUR = "#444444"

# Of a size: values that differ by less are one constant and its round-off, which a picture must not magnify.
ROUND_OFF = 1e-9
_MARGIN_OF_CONSTANT = 0.1  # of its size
_TITLE_WIDTH = 80  # characters
_MOST_LEGEND_COLUMNS = 4
_BELOW_AXIS_LABEL = (0.5, -0.16)  # in shares of the axes' width and height
_PLAIN_TICK_POWERS = (-3, 6)  # ticks between these powers of ten are written out in full


_TOLD: WeakKeyDictionary[Axes, list[str]] = WeakKeyDictionary()


class LegendEntry(NamedTuple):
    handle: Artist | BarContainer
    label: str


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

    if coordinate.attrs.get("sweep_spacing") == "geometric" and values.min() > 0:
        set_scale = {"x": ax.set_xscale, "y": ax.set_yscale}[which]
        set_scale("log")
    return values.astype(float)


def tell(ax: Axes, sentence: str) -> None:
    """Says in the picture what it leaves out or cuts."""
    _TOLD.setdefault(ax, []).append(sentence)


def colour_bar(ax: Axes, colours: ScalarMappable, label: str, of_output: bool = True) -> None:
    """Explains the colours. They stand for the output, or else for the dimension that tells curves apart."""
    ax.figure.colorbar(colours, ax=ax, label=label)


def legend(ax: Axes, entries: Sequence[LegendEntry], title: str = "") -> None:
    """Adds a legend inside the axes, where it hides least."""
    if not entries:
        return
    handles, labels = zip(*entries, strict=True)
    ax.legend(handles, labels, title=title, fontsize="small", frameon=True, framealpha=0.85, edgecolor="none")


def legend_below(ax: Axes, entries: Sequence[LegendEntry]) -> None:
    """Adds a legend under the axes, for a picture that fills them."""
    if not entries:
        return
    handles, labels = zip(*entries, strict=True)
    ax.legend(
        handles,
        labels,
        fontsize="small",
        frameon=False,
        loc="upper center",
        bbox_to_anchor=_BELOW_AXIS_LABEL,
        ncols=min(len(entries), _MOST_LEGEND_COLUMNS),
    )


def finish(
    ax: Axes,
    variable: xarray.DataArray,
    whole_dims: Iterable[Hashable],
    note: str = "",
    output_axis: Literal["x", "y"] | None = "y",
) -> None:
    """Tidies the axes, and adds a title that says where in the cube the drawn variable was cut, and then the note."""
    note = "; ".join(filter(None, [note, *_TOLD.pop(ax, [])]))
    ax.set_title(_title(variable, whole_dims, note), fontsize="small", color=_TITLE_COLOUR, loc="left")
    ax.spines[["top", "right"]].set_visible(False)

    low, high = ax.get_ylim()
    if high - low < ROUND_OFF * abs(high):
        margin = _MARGIN_OF_CONSTANT * abs(high)
        ax.set_ylim(high - margin, high + margin)

    for axis in (ax.xaxis, ax.yaxis):
        formatter = axis.get_major_formatter()
        if isinstance(formatter, ScalarFormatter):
            formatter.set_powerlimits(_PLAIN_TICK_POWERS)


def _title(variable: xarray.DataArray, whole_dims: Iterable[Hashable], note: str) -> str:
    cuts = []
    for dim in whole_dims:
        # A dimension that was cut at one value remains as a coordinate without dimensions.
        if dim in variable.coords and variable[dim].ndim == 0:
            cuts.append(value_label(dim, variable[dim].item()))
    parts = filter(None, [", ".join(cuts), note])
    return textwrap.fill("; ".join(parts), _TITLE_WIDTH)
