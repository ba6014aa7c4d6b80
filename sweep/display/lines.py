"""What the pictures made of lines share: families of curves, the drawing of one curve, and the output's axis."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray
from matplotlib import colormaps, colors
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from matplotlib.typing import ColorType

from . import labels, style
from .coordinates import CALENDAR
from .style import LegendEntry
from .view import View, few_along, is_measure, names_along

MOST_POINTS = 20_000  # of one line
MOST_MARKED_POINTS = 12  # a line with no more has a marker at each, to show how coarse it is

# Solid, dashes, dots, dash and dot, pairs of dots. Each repeats within the short line that a legend shows.
DASHES: tuple[Any, ...] = ("-", (0, (2.8, 1.3)), ":", (0, (3.4, 1, 1, 1)), (0, (1, 0.7, 1, 2.8)))
MARKERS = ("o", "s", "v", "^", "D")
MOST_NAMED = len(style.COLOURS) * len(DASHES)  # curves that colours and dashes can tell apart

_MOST_CURVES = 256
_MOST_IN_LEGEND = 8  # of a measure's values. More get a colour bar
_MOST_LOADED = 4_000_000  # values of a family that are read in one piece
_END_OF_SCALE = 0.88  # the rest of viridis is a yellow too pale for a line on white
_SCALE = colors.ListedColormap(colormaps["viridis"](np.linspace(0, _END_OF_SCALE, 256)))
_OPACITY_OF_UNNAMED = 0.3
_WIDTH_IN_A_CROWD = 0.9  # in points
_POINTS_KEPT_OF_A_STRETCH = 3  # its lowest, its highest, and its first gap


class Member(NamedTuple):
    """One curve of a family, with the cube cut at that curve's value.

    label: empty if the legend does not name it.
    round: how often the palette has been used up before it. Dashes or markers tell the rounds apart.
    """

    cube: xarray.Dataset
    colour: ColorType
    label: str
    round: int = 0
    width: float | None = None


def family(ax: Axes, cube: xarray.Dataset, dim: str | None) -> Iterator[Member]:
    """A member for each value along `dim`. Without `dim`, the cube is the only one.

    It adds the colour bar if the family needs one, and tells of any members that are left out or not named.
    """
    if dim is None:
        yield Member(cube, style.COLOURS[0], "")
        return
    if cube.sizes[dim] > _MOST_CURVES or is_measure(cube, dim):
        cube = few_along(ax, cube, dim, _MOST_CURVES)
    count = cube.sizes[dim]
    if sum(variable.size for variable in cube.data_vars.values()) <= _MOST_LOADED:
        cube = cube.compute()

    if is_measure(cube, dim) and count > _MOST_IN_LEGEND:
        scale = _colour_scale(cube[dim])
        calendar = cube[dim].attrs.get(CALENDAR)
        style.colour_bar(ax, scale, labels.axis_label(cube[dim]), of_output=False, calendar=calendar)
        for k, colour in enumerate(scale.to_rgba(cube[dim].values)):
            yield Member(cube.isel({dim: k}), tuple(colour), "", width=_WIDTH_IN_A_CROWD)
    elif count > MOST_NAMED:
        style.tell(ax, f"a curve for each {labels.symbol(dim)}, too many to name; --at chooses some")
        faint = colors.to_rgba(style.COLOURS[0], _OPACITY_OF_UNNAMED)
        for k in range(count):
            yield Member(cube.isel({dim: k}), faint, "", width=_WIDTH_IN_A_CROWD)
    else:
        is_ordered = is_measure(cube, dim) and count > 2  # a mere pair is clearer in the palette
        for k, label in enumerate(names_along(cube, dim)):
            colour = _SCALE(k / (count - 1)) if is_ordered else style.colour_at(k)
            yield Member(cube.isel({dim: k}), colour, label, k // len(style.COLOURS))


def _colour_scale(coordinate: xarray.DataArray) -> ScalarMappable:
    low = float(coordinate.min())
    high = float(coordinate.max())
    if coordinate.attrs.get("sweep_spacing") == "geometric" and low > 0:
        return ScalarMappable(colors.LogNorm(low, high), _SCALE)
    return ScalarMappable(colors.Normalize(low, high), _SCALE)


def only(cube: xarray.Dataset, names: Iterable[str]) -> xarray.Dataset:
    """The cube with just those of the variables that it has, and the status. So nothing else is read."""
    wanted = {*names, "status"}
    return cube.drop_vars([name for name in cube.data_vars if name not in wanted])


def draw_curve(ax: Axes, xs: np.ndarray, values: np.ndarray, marker: str = "o", **look: Any) -> Line2D:
    """Draws a line that breaks at each gap. It marks the points of a coarse line, and any that has no neighbour."""
    kept = telling_points(values)
    (line,) = ax.plot(xs[kept], values[kept], **look)
    is_drawn = np.isfinite(values[kept])
    if ax.get_yscale() == "log":
        is_drawn &= values[kept] > 0
    padded = np.pad(is_drawn, 1)
    is_alone = is_drawn & ~padded[:-2] & ~padded[2:]
    if len(xs) <= MOST_MARKED_POINTS:
        line.set(marker=marker, markersize=4)
    elif is_alone.any():
        line.set(marker=marker, markersize=3, markevery=np.flatnonzero(is_alone).tolist())
    return line


def telling_points(values: np.ndarray) -> np.ndarray:
    """The positions of the points to draw: all, or of a very long line the extremes and a gap of each short stretch.

    A stretch is narrower than a printed dot, so the line looks as it would with every point.
    """
    count = len(values)
    if count <= MOST_POINTS:
        return np.arange(count)
    length = math.ceil(count * _POINTS_KEPT_OF_A_STRETCH / MOST_POINTS)
    stretches = np.pad(values, (0, -count % length), mode="edge").reshape(-1, length)
    is_finite = np.isfinite(stretches)
    lowest = np.where(is_finite, stretches, np.inf).argmin(axis=1)
    highest = np.where(is_finite, stretches, -np.inf).argmax(axis=1)
    first_gap = is_finite.argmin(axis=1)
    picks = length * np.arange(len(stretches)) + np.array([lowest, highest, first_gap])
    return np.union1d(np.minimum(picks, count - 1), [0, count - 1])


def side_by_side(position: int, count: int) -> float:
    """How far from its label's tick one of several marks stands, so that equal values do not hide each other."""
    widest_step = 0.15
    room = 0.6  # both as shares of the distance between two labels
    return (position - (count - 1) / 2) * min(widest_step, room / count)


def show_legend(ax: Axes, cube: xarray.Dataset, by: str | None, entries: list[LegendEntry], key: str = "") -> None:
    """Labels such as "0-19" do not say what they are, so their dimension heads the legend, before any `key`."""
    needs_title = by not in (None, "scenario", "row", "parameter", "factor") and not is_measure(cube, str(by))
    title = [labels.symbol(by) if needs_title else "", key]
    style.legend(ax, entries, title="; ".join(filter(None, title)))


def set_up_output_axis(ax: Axes, view: View) -> None:
    """Labels the vertical axis with the view's outputs, and makes it logarithmic if that was asked for."""
    ax.set_ylabel(_label_of_outputs(view))
    if not have_one_unit(view):
        style.tell(ax, "outputs with different units share the axis")
    if view.log:
        ax.set_yscale("log", nonpositive="mask")


def have_one_unit(view: View) -> bool:
    return len({view.cube[name].attrs.get("units", "1") for name in view.names}) == 1


def _label_of_outputs(view: View) -> str:
    if len(view.names) == 1:
        return labels.output_label(view.first)
    if have_one_unit(view):
        return labels.with_unit(", ".join(map(labels.plain, view.names)), view.first)
    return ", ".join(labels.with_unit(labels.plain(name), view.cube[name]) for name in view.names)
