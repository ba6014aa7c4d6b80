"""Curves: one or more outputs along one dimension, with a second dimension as a family.

In a family, the colour tells the members apart and the dashes the outputs. Without one, the colour tells the outputs.
Where the colours run out, they start again with other dashes, or with markers if the outputs have taken those.
"""

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from . import gaps, labels, style
from .lines import (
    DASHES,
    MARKERS,
    Member,
    draw_curve,
    family,
    have_one_unit,
    only,
    set_up_output_axis,
    show_legend,
    side_by_side,
)
from .slices import basic_number_in, kind_of
from .style import LegendEntry
from .view import View, is_measure, set_up_dim

_THRESHOLD_COLOUR = "#888888"
_MARKER_SPACING = 0.1  # as a share of the axes' diagonal
_MOST_LARGE_MARKS = 200


def curves(ax: Axes, view: View) -> None:
    x = view.x_dim_or_time()
    if x is None:
        _single_cell(ax, view)
        return
    by = view.family_dim(x)
    for name in view.names:
        if x not in view.cube[name].dims:
            raise view.unsuitable("curves", f"outputs that all vary along {x}, which {name} does not")
    if by is not None and len(view.names) > len(DASHES):
        raise view.unsuitable("curves", f"at most {len(DASHES)} outputs for a family of curves, or else --panels {by}")
    cube = view.cut(ax, view.names, [x, by], in_order=[x])

    set_up_output_axis(ax, view)
    drawing = _Drawing(ax, view, cube, x)
    entries = drawing.outputs() if by is None else drawing.family(by)
    if view.names in ([basic_number_in(cube)], ["Rt"]):
        ax.axhline(1, color=_THRESHOLD_COLOUR, linewidth=0.8)
    entries += drawing.gaps.show(ax)
    entries += _mark_flat_optima(ax, cube, view.names[0], x, drawing.xs)

    show_legend(ax, cube, by, entries)
    style.finish(ax, cube[view.names[0]], view.whole_dims)


class _Drawing:
    """Draws the curves, and keeps note of their gaps. Both ways of drawing return the legend's entries."""

    def __init__(self, ax: Axes, view: View, cube: xarray.Dataset, x: str) -> None:
        self._ax = ax
        self._view = view
        self._cube = only(cube, view.names)
        self._x = x
        self.xs = set_up_dim(ax, "x", cube, x)
        self.gaps = gaps.GapsOfCurves()

    def outputs(self) -> list[LegendEntry]:
        entries = []
        names = self._view.names
        for k, name in enumerate(names):
            turn = k // len(style.COLOURS) % len(DASHES)
            member = Member(self._cube, style.colour_at(k), "")
            line, _ = self._curve(member, name, turn, side_by_side(k, len(names)))
            if len(names) > 1:
                entries.append(LegendEntry(line, self._with_unit(labels.long_name(self._cube[name]), name)))
        return entries

    def family(self, by: str) -> list[LegendEntry]:
        names = self._view.names
        members = list(family(self._ax, self._cube, by))
        entries = []
        for position, member in enumerate(members):
            lines = []
            has_failed = False
            for k, name in enumerate(names):
                if by not in self._cube[name].dims:
                    continue
                turn = k if len(names) > 1 else member.round
                line, failed_throughout = self._curve(member, name, turn, side_by_side(position, len(members)))
                if len(names) > 1 and member.round:
                    line.set(marker=MARKERS[member.round], markersize=4, markevery=self._marked_points(line))
                has_failed |= failed_throughout
                lines.append(line)
            if member.label:
                entries.append(LegendEntry(lines[0], member.label + (" (failed)" if has_failed else "")))

        for k, name in enumerate(names if len(names) > 1 else []):
            if by in self._cube[name].dims:
                line = Line2D([], [], color="black", linestyle=DASHES[k], marker=MARKERS[k], markersize=4)
                line.set(**({"marker": ""} if self._is_joined() else {"linestyle": ""}))
            else:  # it is the same for all members
                line, _ = self._curve(Member(self._cube, _THRESHOLD_COLOUR, ""), name, k, 0)
            entries.append(LegendEntry(line, self._with_unit(labels.plain(name), name)))
        return entries

    def _curve(self, member: Member, name: str, turn: int, shift: float) -> tuple[Line2D, bool]:
        """Draws one curve with the dashes or the marker of that turn. Also returns whether all its cells failed."""
        variable = member.cube[name].compute()
        values = variable.values.astype(float)
        if self._is_joined():
            look = {"color": member.colour, "linestyle": DASHES[turn], "linewidth": member.width}
            line = draw_curve(self._ax, self.xs, values, MARKERS[turn], **look)
        else:
            is_crowded = len(values) > _MOST_LARGE_MARKS
            size = 2 if is_crowded else 6
            (line,) = self._ax.plot(self.xs + shift, values, MARKERS[turn], color=member.colour, markersize=size)
            line.set_rasterized(is_crowded)

        found = gaps.gaps_in(member.cube, variable, self._view.log)
        has_failed = gaps.FAILED in found and bool(found[gaps.FAILED].all())
        if has_failed and member.label and self._x == "time":
            del found[gaps.FAILED]  # the member is one cell, whose failure the legend tells
        self.gaps.add(self.xs, found)
        return line, has_failed

    def _is_joined(self) -> bool:
        """Nothing lies between two labels, so no line is drawn between them."""
        return is_measure(self._cube, self._x)

    def _marked_points(self, line: Line2D) -> float | None:
        return _MARKER_SPACING if line.get_marker() == "None" else None

    def _with_unit(self, text: str, name: str) -> str:
        """The unit is added only if the axis cannot tell it."""
        return text if have_one_unit(self._view) else labels.with_unit(text, self._cube[name])


def _mark_flat_optima(ax: Axes, cube: xarray.Dataset, name: str, x: str, xs: np.ndarray) -> list[LegendEntry]:
    """Rings the optima that other values would match."""
    if "optimum" not in cube or kind_of(cube[name]) != "optimal":
        return []
    optimum = cube["optimum"]
    flat = optimum.attrs["flag_values"][optimum.attrs["flag_meanings"].split().index("flat")]
    arbitrary = cube[name].where(optimum == flat).transpose(x, ...).values
    if not np.isfinite(arbitrary).any():
        return []
    rings = ax.plot(xs, arbitrary, "o", color="black", fillstyle="none", markersize=9)
    return [LegendEntry(rings[0], "other values are as good")]


def _single_cell(ax: Axes, view: View) -> None:
    """Nothing varies, so each output is a bar with its value."""
    cube = view.cut(ax, view.names, [])
    heights = np.array([cube[name].values.item() for name in view.names], float)
    texts = [gaps.value_text(cube, cube[name], ".6g")[0] for name in view.names]
    positions = range(len(heights))
    bars = ax.bar(positions, np.where(np.isfinite(heights), heights, 0), width=0.5, color=style.COLOURS[0])
    ax.set_xticks(positions, [labels.symbol(name) for name in view.names])
    ax.bar_label(bars, texts)
    if gaps.FAILED in gaps.gaps_in(cube, cube[view.names[0]]):
        style.tell(ax, "this cell failed")
    if view.log:
        gaps.tell_not_positive(ax, heights)
    set_up_output_axis(ax, view)
    style.finish(ax, cube[view.names[0]], view.whole_dims)
