"""Where a picture may lie: in a figure of its own, or in the place of axes that the caller made.

All lengths are in points, from the lower left corner of the figure.
"""

import math
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine
from matplotlib.transforms import Bbox

from .lettering import POINTS_PER_INCH, Extent


class Margins(NamedTuple):
    left: float = 0
    bottom: float = 0
    right: float = 0
    top: float = 0


_EDGE = 2  # of a figure, which stays blank
_USUAL_MARGINS = Margins(55, 40, 30, 30)  # around axes that were placed by hand
_SHARES_OF_GAPS = Margins(0.8, 0.62, 0.2, 0.38)  # between subplots. The labels are on the left and below


def inside(box: Bbox, margins: Margins) -> Bbox:
    return Bbox.from_extents(
        box.x0 + margins.left, box.y0 + margins.bottom, box.x1 - margins.right, box.y1 - margins.top
    )


def outside(box: Bbox, margins: Margins) -> Bbox:
    return inside(box, Margins(*(-length for length in margins)))


def root_figure(ax: Axes) -> Figure:
    """The whole figure, also if the axes are in a subfigure."""
    figure = ax.figure.figure
    assert isinstance(figure, Figure)
    return figure


class Room:
    """A figure of the picture's own.

    has_free_height: whether the figure is made as high as the picture needs.
    """

    is_placed_by_caller = False

    def __init__(self, ax: Axes, has_free_height: bool = False) -> None:
        self._ax = ax
        self.has_free_height = has_free_height

    def box(self) -> Bbox:
        """What holds the picture with all its text. It ends below a title that the caller gives the figure."""
        figure = self._ax.figure
        page = self._in_points(Bbox.unit())
        for text in figure.texts:
            if text.get_text() and text.get_text() == figure.get_suptitle():
                page.y1 = (text.get_window_extent().y0 - figure.bbox.y0) * POINTS_PER_INCH / figure.dpi
        return page.padded(-_EDGE)

    def size(self) -> Extent:
        box = self.box()
        return Extent(box.width, math.inf if self.has_free_height else box.height)

    def block(self, margins: Margins) -> Bbox:
        """What holds the panels, if the text around them needs these margins."""
        return inside(self.box(), margins)

    def add_height(self, extra: float) -> None:
        figure = root_figure(self._ax)
        figure.set_figheight(figure.get_figheight() + extra / POINTS_PER_INCH)

    def put(self, ax: Axes, box: Bbox) -> None:
        ax.set_position(self.in_shares(box))

    def box_of(self, ax: Axes) -> Bbox:
        return self._in_points(ax.get_position())

    def _in_points(self, shares: Bbox) -> Bbox:
        scale = POINTS_PER_INCH / self._ax.figure.dpi
        return Bbox(shares.get_points() * self._ax.figure.bbox.size * scale)

    def in_shares(self, box: Bbox) -> Bbox:
        return Bbox(box.get_points() / self._in_points(Bbox.unit()).size)


class _AroundAxes(Room):
    """The caller's axes and the space around them, in a figure with no layout engine. They shrink if they must."""

    def __init__(self, ax: Axes) -> None:
        super().__init__(ax)
        self._as_given = ax.get_position().frozen()
        spec = ax.get_subplotspec()
        self._spec = spec if ax.get_in_layout() else None  # or else they were moved by hand
        ax.set_axes_locator(None)  # type: ignore[arg-type]

    def _given(self) -> Bbox:
        return self._in_points(self._spec.get_position(root_figure(self._ax)) if self._spec else self._as_given)

    def box(self) -> Bbox:
        reach = _USUAL_MARGINS
        if self._spec is not None:
            grid = self._spec.get_gridspec()
            bottoms, tops, lefts, rights = grid.get_grid_positions(root_figure(self._ax))
            width, height = self._in_points(Bbox.unit()).size
            across = (lefts[1] - rights[0]) * width if grid.ncols > 1 else 0
            down = (bottoms[0] - tops[1]) * height if grid.nrows > 1 else 0
            reach = Margins(
                reach.left if self._spec.is_first_col() else across * _SHARES_OF_GAPS.left,
                reach.bottom if self._spec.is_last_row() else down * _SHARES_OF_GAPS.bottom,
                reach.right if self._spec.is_last_col() else across * _SHARES_OF_GAPS.right,
                reach.top if self._spec.is_first_row() else down * _SHARES_OF_GAPS.top,
            )
        around = outside(self._given(), reach).padded(-_EDGE)
        return Bbox.intersection(around, super().box()) or around

    def block(self, margins: Margins) -> Bbox:
        free = super().block(margins)
        return Bbox.intersection(free, self._given()) or free


class _InCell(Room):
    """Several panels in one cell of a layout engine, which is shown blank axes in their place."""

    def __init__(self, ax: Axes, cell: SubplotSpec) -> None:
        super().__init__(ax)
        self._stand_in = ax.figure.add_subplot(cell)
        self._stand_in.set_axis_off()
        self._stand_in.set_navigate(False)
        ax.set_in_layout(False)
        run_layout_engine(ax)

    def box(self) -> Bbox:
        return self.box_of(self._stand_in)


class _PlacedByCaller(Room):
    """One panel that the caller's layout engine places, so that it lines up with the figure's other axes."""

    is_placed_by_caller = True

    def box(self) -> Bbox:
        return self.box_of(self._ax)

    def size(self) -> Extent:
        """The height is that of the whole cell, which does not depend on the text."""
        spec = self._ax.get_subplotspec()
        if spec is None:
            return super().size()
        share = len(spec.rowspan) / spec.get_gridspec().nrows
        return Extent(self.box().width, share * super().box().height)

    def block(self, margins: Margins) -> Bbox:
        return self.box()

    def put(self, ax: Axes, box: Bbox) -> None:
        """Leaves the axes where they are."""


def room_at(ax: Axes, has_panels: bool) -> Room:
    """The room of a picture that is drawn on the caller's axes."""
    engine = root_figure(ax).get_layout_engine()
    has_engine = isinstance(engine, ConstrainedLayoutEngine | TightLayoutEngine)
    cell = ax.get_subplotspec() if has_engine and ax.get_in_layout() else None
    if not has_panels and (cell is not None or ax.get_axes_locator() is not None):
        return _PlacedByCaller(ax)
    return _AroundAxes(ax) if cell is None else _InCell(ax, cell)


def run_layout_engine(ax: Axes) -> None:
    figure = root_figure(ax)
    engine = figure.get_layout_engine()
    if engine is not None:
        engine.execute(figure)
