"""Makes a picture of a kind: draws its panels, joins them, writes the heading and has it all laid out."""

import math
import re
from collections.abc import Callable, Sequence

import matplotlib
import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

from sweep.base.errors import InputError
from sweep.experiment.calendar import Calendar

from . import labels, slices, style
from .appearance import MM_PER_INCH, Appearance
from .dated import calendar_of
from .layout import Heading, Layout
from .lettering import POINTS_PER_INCH, Extent, Lettering
from .panels import Grid, grid_of
from .rooms import Room, room_at
from .sharing import Drawn, Shared, share
from .ticks import has_dates
from .view import View

# In points: the text of ticks, legends and titles, and that of the axes' labels. Journals ask for 6 or 7 at least.
_TEXT_IN_A_COLUMN = (7, 8)
_TEXT_ON_A_PAGE = (8, 9)
_WIDEST_COLUMN = 125 / MM_PER_INCH
_FIRST_ASPECT = 0.7  # of a figure whose height is yet to be found
_LINE_WIDTH = 0.6  # of axes and ticks
_TICK_LENGTH = 2.5
_TICK_PAD = 2


def compose(
    draw: Callable[[Axes, View], None],
    view: View,
    dims: Sequence[str],
    whole: xarray.Dataset,
    target: Axes | Callable[[], Figure],
    look: Appearance,
) -> tuple[Layout, list[str]]:
    """The picture, and what its maker must be warned of.

    dims: those that have panels.
    whole: the cube before the view was cut from it.
    target: the caller's axes, or what makes a figure.
    """
    if isinstance(target, Axes):
        first = target
        room = room_at(first, has_panels=bool(dims))
        grid = grid_of(view, dims, room.size())
        sizes = (_points(matplotlib.rcParams["xtick.labelsize"]), _points(matplotlib.rcParams["axes.labelsize"]))
        lettering = Lettering(min(sizes[0], _points("small")), sizes[1], first.figure.dpi)
    else:
        width, height = look.size
        grid = grid_of(view, dims, Extent(width * POINTS_PER_INCH, (height or math.inf) * POINTS_PER_INCH))
        figure = target()
        figure.set_layout_engine("none")
        figure.set_size_inches(width, height or _FIRST_ASPECT * width)
        first = figure.add_subplot()
        room = Room(first, has_free_height=height is None)
        lettering = Lettering(*(_TEXT_IN_A_COLUMN if width <= _WIDEST_COLUMN else _TEXT_ON_A_PAGE), figure.dpi)

    drawn = _draw_panels(draw, grid, first, is_own_figure=first is not target)
    shared = share(drawn, grid.columns, look.limits)
    calendar = calendar_of(whole)
    for panel in drawn:
        shared.calendars.update(panel.content.calendars)
    if calendar is not None:
        _show_dates(drawn, shared, calendar)
    _relabel(first, shared, look)

    cuts = [_cut_label(whole, dim, value, calendar) for dim, value in drawn[0].content.cuts.items() if dim not in dims]
    notices = [_as_clause(notice) for notice in slices.notices(view.cube, view.names)]
    notes = [labels.plain(labels.as_typed(note)) for note in shared.notes]
    sentences = list(filter(None, [", ".join(cuts), *grid.notes, *notes, *notices]))
    layout = Layout(
        [panel.ax for panel in drawn], grid.columns, room, shared, Heading(sentences, look.title), lettering
    )
    layout.arrange()

    cautions = lettering.cautions()
    if look.title is not None and sentences + layout.notes:
        unsaid = labels.as_typed("; ".join(sentences + layout.notes))
        cautions.append(f"The title replaces this, which belongs in the caption: {unsaid}.")
    if not layout.fits:
        if first is not target:
            raise InputError(
                f"--size {look.size} leaves no room for the picture beside its text. Give a larger one or the width"
                " alone, shorter texts, or fewer curves and panels with --at."
            )
        cautions.append("The axes are too small for this picture's text. Enlarge the figure, or show less with `at`.")
    return layout, cautions


def _as_clause(sentence: str) -> str:
    """For its place between two semicolons. Only an article is lowered, since any other word may be a name."""
    return labels.plain(re.sub("^The ", "the ", sentence).removesuffix("."))


def _points(font_size: str | float) -> float:
    return FontProperties(size=font_size).get_size_in_points()


def _draw_panels(draw: Callable[[Axes, View], None], grid: Grid, first: Axes, is_own_figure: bool) -> list[Drawn]:
    drawn = []
    for k, panel in enumerate(grid.panels):
        ax = first.figure.add_axes((0, 0, 1, 1)) if k else first
        with style.collecting(ax) as content:
            draw(ax, panel.view)
        if panel.title:
            ax.set_title(panel.title, y=1)
        if is_own_figure:
            for part in ax.findobj(Axes):
                _refine(part)
        drawn.append(Drawn(ax, panel.label, content))
    return drawn


def _refine(ax: Axes) -> None:
    """Thinner lines and shorter ticks than Matplotlib's, which are meant for larger text."""
    ax.spines[:].set_linewidth(_LINE_WIDTH)
    ax.tick_params(width=_LINE_WIDTH, length=_TICK_LENGTH, pad=_TICK_PAD)


def _show_dates(drawn: list[Drawn], shared: Shared, calendar: Calendar) -> None:
    for panel in drawn:
        for axis in panel.content.time_axes:
            if has_dates(calendar, *sorted(axis.get_view_interval())):
                shared.calendars[axis] = calendar
                if axis.get_label_text():
                    axis.set_label_text("date")


def _relabel(first: Axes, shared: Shared, look: Appearance) -> None:
    if look.xlabel is not None:
        if not shared.has_one_x:
            raise InputError("--xlabel names one axis, but each panel has its own. Choose one with --x.")
        first.set_xlabel(look.xlabel)
    if look.ylabel is not None:
        first.set_ylabel(look.ylabel)
    if look.colorlabel is not None:
        if shared.colour_bar is None:
            raise InputError("--colorlabel names a colour bar, but this picture has none. Try --ylabel or --xlabel.")
        shared.colour_bar = shared.colour_bar._replace(label=look.colorlabel)


def _cut_label(whole: xarray.Dataset, dim: str, value: xarray.DataArray, calendar: Calendar | None) -> str:
    """Where a dimension was cut, with the digits that tell the value from its neighbours in the whole cube."""
    if dim == "time" and calendar is not None:
        return calendar.described(value.item())
    whole = slices.with_coordinate(whole, dim)
    positions = np.flatnonzero(whole[dim].values.ravel() == value.item())
    if not positions.size:
        return labels.position_labels(value, dim)[0]
    if whole[dim].ndim == 0 or dim == "row":
        return labels.position_labels(whole, dim)[positions[0]]
    start = max(positions[0] - 1, 0)
    return labels.position_labels(whole[dim][start : start + 3], dim)[positions[0] - start]
