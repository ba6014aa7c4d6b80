"""Arranges a picture in its room: the heading on top, the panels, a colour bar beside them and a legend below.

How much room the text needs depends on the panels' size, and that on the text. So the two are settled in turns.
Everything hangs from the first panel, and moves with it. All lengths are in points.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.text import Text
from matplotlib.transforms import Affine2D, Bbox, ScaledTranslation, Transform

from .bar_values import BarValues
from .legends import FittedLegend
from .lettering import POINTS_PER_INCH, Caption, Extent, Lettering, fit_captions
from .rooms import Margins, Room, outside, root_figure, run_layout_engine
from .sharing import Shared
from .ticks import Ticks

_PAD = 3  # between two parts of the picture
_PANEL_GAP = 5
_BAR_WIDTH = 8
_SMALLEST_PANEL = 24  # below which a picture is said not to fit
# Where the height is free, a panel is this share of its width high, and at least so high for each label beside it.
_ASPECT = 0.68
_ASPECT_OF_ALL = 0.33  # the least, of the panels together
_LEAST_FREE_HEIGHT = 64
_LINES_PER_LABEL = 1.5
_MOST_LABELS_GIVEN_ROOM = 50

_FREE_TURNS = 2  # after these the margins may only grow, so that the turns come to an end
_MOST_TURNS = 8
_SETTLED = 0.5
_HEADING_COLOUR = "#444444"


class _Allowance(NamedTuple):
    """The most that text may take before it is shortened: as shares of the room, and in lines."""

    legend: float
    tick_labels: float
    panel_lines: int  # of the title or a label that is one panel's own
    label_lines: int


# The second is for a picture whose panels the first would leave too small.
_ALLOWANCES = (_Allowance(0.42, 0.3, 3, 4), _Allowance(0.3, 0.2, 1, 2))


class Heading(NamedTuple):
    """sentences: where the cube was cut and what is left out. title: the caller's, which takes their place."""

    sentences: list[str]
    title: str | None


class Layout(Artist):
    """It draws nothing itself. It is an artist so that it can arrange the picture again if the figure has changed.

    notes: what had to be shortened or dropped for lack of room.
    fits: whether enough room is left for the panels.
    """

    zorder = -math.inf  # before any axes are drawn

    def __init__(
        self, panels: Sequence[Axes], columns: int, room: Room, shared: Shared, heading: Heading, lettering: Lettering
    ) -> None:
        super().__init__()
        self.set_in_layout(False)
        self.notes: list[str] = []
        self.fits = True
        self.first = panels[0]
        self.lettering = lettering
        self._panels = panels
        self._columns = columns
        self._rows = math.ceil(len(panels) / columns)
        self._room = room
        self._said = heading
        self._arranged_for: object = None
        self._bar_offset = 0.0
        self._label_overhang = Margins()  # how far the axes' labels may pass the panels' ends

        self._titles = [Caption(ax.title, lettering, lettering.small) for ax in panels]
        title = self.first.set_title("", loc="left", y=1, va="bottom", color=_HEADING_COLOUR)
        self._heading = Caption(title, lettering, lettering.small)
        if heading.title is not None:
            title.set_color("black")
            self._heading = Caption(title, lettering, lettering.large)
        self._xlabel = Caption(self.first.xaxis.label if shared.has_one_x else Text(), lettering, lettering.large)
        self._ylabel = Caption(self.first.yaxis.label, lettering, lettering.large)
        self._legend = FittedLegend(self.first, shared.entries, shared.legend_title, lettering)

        self._insets = [inset for ax in panels for inset in ax.child_axes if isinstance(inset, Axes)]
        self._ticks: dict[Axis, Ticks] = {}
        self._own_labels: dict[Axis, Caption] = {}
        for ax in [*panels, *self._insets]:
            is_inset = ax in self._insets
            for axis in (ax.xaxis, ax.yaxis):
                self._ticks[axis] = Ticks(axis, lettering, shared.calendars.get(axis), stays_inside=is_inset)
                if is_inset or (axis is ax.xaxis and not shared.has_one_x):
                    self._own_labels[axis] = Caption(axis.label, lettering, lettering.small)
            for text in ax.texts:
                lettering.write(text, text.get_text(), lettering.small)
        self._values = BarValues(panels)
        self._may_widen = not shared.is_limited
        self._bar = self._add_colour_bar(shared)
        self._bar_label = Caption(self._bar.yaxis.label if self._bar else Text(), lettering, lettering.large)

        for earlier in list(self.first.figure.artists):
            if isinstance(earlier, Layout) and earlier.first is self.first:
                earlier.remove()
        self.first.figure.add_artist(self)

    def _add_colour_bar(self, shared: Shared) -> Axes | None:
        if shared.colour_bar is None:
            return None
        bar = self.first.inset_axes((1, 0, 1, 1))
        bar.set_axes_locator(self._place_of_bar)
        colours, label, _, calendar = shared.colour_bar
        self.first.figure.colorbar(colours, cax=bar, label=label, extend=shared.extend)
        self._ticks[bar.yaxis] = Ticks(bar.yaxis, self.lettering, calendar)
        return bar

    def _place_of_bar(self, bar: Artist, renderer: RendererBase) -> Bbox:
        block = self._block()
        return self._room.in_shares(Bbox.from_bounds(block.x1 + self._bar_offset, block.y0, _BAR_WIDTH, block.height))

    def draw(self, renderer: RendererBase) -> None:
        is_still_there = self.first.figure is not None and self._heading.artist in self.first.get_children()
        if is_still_there and self._circumstances() != self._arranged_for:
            self.arrange()
            if self._room.is_placed_by_caller:
                run_layout_engine(self.first)
                self.arrange()

    def _circumstances(self) -> object:
        """What the arrangement depends on, of all that a caller or a window may change."""
        texts = [caption.artist.get_text() for caption in (self._heading, self._xlabel, self._ylabel, *self._titles)]
        limits = [(ax.get_xlim(), ax.get_ylim()) for ax in self._panels]
        return self._room.box().get_points().round().tolist(), texts, limits

    def arrange(self) -> None:
        for allowance in _ALLOWANCES:
            self._settle(allowance)
            if self.fits:
                break
        self._room.has_free_height = False
        self._arranged_for = self._circumstances()

    def _settle(self, allowance: _Allowance) -> None:
        margins = np.zeros(6)  # the four outer ones, and the gaps between columns and between rows
        self._place(Margins(), 0, 0)
        for turn in range(_MOST_TURNS):
            before = self._room.box_of(self.first).size
            self._fit_text(allowance)
            needed = self._hang_text()
            margins = needed if turn < _FREE_TURNS else np.maximum(margins, needed)
            self._place(Margins(*margins[:4]), *margins[4:])
            if np.allclose(self._room.box_of(self.first).size, before, rtol=0, atol=_SETTLED):
                break
        self._hang_text()

    def _block(self) -> Bbox:
        return Bbox.union([self._room.box_of(ax) for ax in self._panels])

    def _place(self, margins: Margins, across: float, down: float) -> None:
        """Puts the panels within the margins, with these gaps between them."""
        block = self._room.block(margins)
        width = (block.width - across * (self._columns - 1)) / self._columns
        height = (block.height - down * (self._rows - 1)) / self._rows
        if self._room.has_free_height:
            labelled_rows = min(len(self._ticks[self.first.yaxis].names), _MOST_LABELS_GIVEN_ROOM)
            for_labels = labelled_rows * _LINES_PER_LABEL * self.lettering.small
            wanted = max(_ASPECT * width, _LEAST_FREE_HEIGHT, for_labels, _ASPECT_OF_ALL * block.width / self._rows)
            self._room.add_height(self._rows * (wanted - height))
            block, height = self._room.block(margins), wanted

        self.fits = min(width, height) >= _SMALLEST_PANEL
        width, height = max(width, _SMALLEST_PANEL), max(height, _SMALLEST_PANEL)
        for k, ax in enumerate(self._panels):
            row, column = divmod(k, self._columns)
            corner = block.x0 + column * (width + across), block.y1 - height - row * (height + down)
            self._room.put(ax, Bbox.from_bounds(*corner, width, height))

    def _fit_text(self, allowance: _Allowance) -> None:
        """Wraps, shortens and thins all text to suit the panels as they are now."""
        room = self._room.size()
        block = self._block()
        notes = self._legend.fit(Extent(room.width, allowance.legend * room.height))
        notes += self._values.fit(self._renderer(), self._may_widen)
        for axis, ticks in self._ticks.items():
            box = self._located(axis.axes)
            if axis is axis.axes.xaxis:
                notes += ticks.fit(box.width, allowance.tick_labels * min(room))
            else:
                notes += ticks.fit(box.height, allowance.tick_labels * room.width / self._labelled_columns())
        for side, name in enumerate("xy"):
            own = [axis for axis in self._own_labels if axis is getattr(axis.axes, f"{name}axis")]
            if own:
                length = self._located(own[0].axes).size[side]
                notes += fit_captions([self._own_labels[axis] for axis in own], length, allowance.panel_lines)
        span = outside(block, self._label_overhang)
        notes += fit_captions([self._xlabel], span.width, allowance.label_lines)
        notes += fit_captions([self._ylabel], span.height, allowance.label_lines)
        notes += fit_captions([self._bar_label], span.height, allowance.label_lines)
        notes += fit_captions(self._titles, self._room.box_of(self.first).width, allowance.panel_lines)

        self.notes = list(dict.fromkeys(notes))
        said = self._said
        self._heading.source = "; ".join(said.sentences + self.notes) if said.title is None else said.title
        self._heading.wrap(room.width)

    def _labelled_columns(self) -> int:
        """How many columns of panels have labels at their vertical ticks."""
        first_row = self._panels[: self._columns]
        return max(1, sum(bool(ax.yaxis.get_major_ticks(1)[0].label1.get_visible()) for ax in first_row))

    def _located(self, ax: Axes) -> Bbox:
        """The box of a panel, or of axes that follow one."""
        locator = ax.get_axes_locator()
        if locator is not None:
            ax.apply_aspect(locator(ax, self._renderer()))
        return self._room.box_of(ax)

    def _renderer(self) -> RendererAgg:
        return RendererAgg(1, 1, root_figure(self.first).dpi)

    def _reach(self, ax: Axes, renderer: RendererAgg) -> Margins:
        """How far the ticks, their labels and any inset axes stand out from the axes."""
        self._located(ax)
        boxes: list[Bbox | None] = [ax.bbox]
        for axis in (ax.xaxis, ax.yaxis):
            low, high = sorted(axis.get_view_interval())
            slack = 1e-9 * (high - low)
            positions = axis.get_majorticklocs()
            axis.get_majorticklabels()  # which brings the ticks up to date
            for position, tick in zip(positions, axis.get_major_ticks(len(positions)), strict=True):
                if low - slack <= position <= high + slack:
                    parts = (tick.tick1line, tick.label1, tick.label2)
                    boxes += [part.get_window_extent(renderer) for part in parts if part.get_visible()]
        if ax.xaxis in self._own_labels:
            boxes.append(ax.xaxis.get_tightbbox(renderer))
        boxes += [text.get_tightbbox(renderer) for text in ax.texts if text.get_text() and text.get_visible()]
        boxes += [inset.get_tightbbox(renderer) for inset in ax.child_axes if inset in self._insets]
        whole = Bbox.union([box for box in boxes if box is not None and np.isfinite(box.extents).all()])
        outwards = np.subtract(whole.extents, ax.bbox.extents) * [-1, -1, 1, 1]
        return Margins(*outwards * POINTS_PER_INCH / renderer.dpi)

    def _hang_text(self) -> np.ndarray:
        """Puts the text around the panels. Returns the four margins that it needs, and the two gaps between panels."""
        renderer = self._renderer()
        reaches = np.array([self._reach(ax, renderer) for ax in self._panels])
        left, _, right, top = reaches.max(axis=0)
        bottom = reaches[-self._columns :, 1].max()
        title_height = max(title.extent.height for title in self._titles)
        if title_height:
            rise = _PAD + (top if self.first.texts else 0)  # a value may stand above its bar
            for ax in self._panels:
                ax.title.set_transform(self._offset(ax.transAxes, 0, rise))
                ax.title.set(y=1, va="bottom")
            top = max(top, title_height + rise)

        is_in_first_column = np.arange(len(self._panels)) % self._columns == 0
        across = right + reaches[~is_in_first_column, 0].max(initial=0) + _PANEL_GAP
        down = top + reaches[: -self._columns, 1].max(initial=0) + _PANEL_GAP
        block = self._block()
        room = self._room.box()
        if self._bar is not None:
            self._bar_offset = right + _PANEL_GAP
            reach = self._reach(self._bar, renderer)
            right = self._bar_offset + _BAR_WIDTH + reach.right
            top, bottom = max(top, reach.top), max(bottom, reach.bottom)

        beside_xlabel = self.lettering.large if self._xlabel.extent.height else 0
        self._label_overhang = Margins(left, bottom + beside_xlabel, right, top)
        span = outside(block, self._label_overhang)
        middle_x, middle_y = block.get_points().mean(axis=0)
        if self.first.xaxis not in self._own_labels:
            centre = _centre(self._xlabel.extent.width, middle_x, span.intervalx)
            self.first.xaxis.set_label_coords(0, 0, self._at(centre, block.y0 - bottom - _PAD))
        centre = _centre(self._ylabel.extent.width, middle_y, span.intervaly)
        self.first.yaxis.set_label_coords(0, 0, self._at(span.x0 - _PAD, centre))
        if self._bar is not None:
            centre = _centre(self._bar_label.extent.width, middle_y, span.intervaly)
            self._bar.yaxis.set_label_coords(0, 0, self._at(span.x1 + _PAD, centre))
        bottom += _padded(self._xlabel.extent.height)
        left += _padded(self._ylabel.extent.height)
        right += _padded(self._bar_label.extent.height)

        legend = self._legend.artist
        if legend is not None:
            width, height = legend.get_window_extent(renderer).size * POINTS_PER_INCH / renderer.dpi
            centre = _centre(width, middle_x, room.intervalx)
            legend.set_bbox_to_anchor((0, 0), self._at(centre, block.y0 - bottom - _PANEL_GAP))
            bottom += _PANEL_GAP + height

        width, height = self._heading.extent
        start = max(min(block.x0, room.x1 - width), room.x0)
        self._heading.artist.set(position=(0, 0), transform=self._at(start, block.y1 + top + _PAD))
        top += _padded(height)
        return np.array([left, bottom, right, top, across, down])

    def _at(self, x: float, y: float) -> Transform:
        """Takes (0, 0) to this point of the figure, and keeps its distance from the first panel's nearest corner."""
        box = self._room.box_of(self.first)
        shares = np.clip(((x - box.x0) / box.width, (y - box.y0) / box.height), 0, 1)
        on_panel = box.p0 + shares * box.size
        anchor = Affine2D().translate(*shares) + self.first.transAxes
        return self._offset(anchor, x - on_panel[0], y - on_panel[1])

    def _offset(self, transform: Transform, x: float, y: float) -> Transform:
        inches = root_figure(self.first).dpi_scale_trans
        return transform + ScaledTranslation(x / POINTS_PER_INCH, y / POINTS_PER_INCH, inches)


def _padded(length: float) -> float:
    """The room for a text that may be absent."""
    return length + _PAD if length else 0


def _centre(length: float, wanted: float, ends: np.ndarray) -> float:
    """The place nearest to the wanted one for the middle of something that must stay between these ends."""
    return max(min(wanted, ends[1] - length / 2), ends[0] + length / 2)
