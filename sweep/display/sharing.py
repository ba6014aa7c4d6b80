"""Makes one picture of panels that were drawn one by one: one scale, one legend and one colour bar."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D

from sweep.experiment.calendar import Calendar

from .appearance import Limits
from .labels import numbers
from .style import ROUND_OFF, ColourBar, Content, LegendEntry
from .ticks import named_ticks

_MARGIN_OF_CONSTANT = 0.1  # of its size
_COUNT_OF_VALUES = re.compile(r"([\d,]+) values? (?:is|are) (.*)")
_NARROW_BAND = 0.1  # of the axis
_MOST_PANELS_NAMED = 3  # in a note
_Extend = Literal["neither", "min", "max", "both"]


class Drawn(NamedTuple):
    """One panel, with what its kind of picture asked for. A lone panel has no label."""

    ax: Axes
    label: str
    content: Content


@dataclass
class Shared:
    """What the panels have in common.

    has_one_x: whether the same quantity runs along each horizontal axis. In scatters it does not.
    is_limited: whether the caller has fixed the output's range.
    extend: the ends of the colour bar beyond which there are values.
    calendars: for each axis that is to show dates.
    """

    entries: list[LegendEntry]
    legend_title: str
    notes: list[str]
    has_one_x: bool
    is_limited: bool
    colour_bar: ColourBar | None = None
    extend: _Extend = "neither"
    calendars: dict[Axis, Calendar] = field(default_factory=dict)


def share(panels: Sequence[Drawn], columns: int, limits: Limits) -> Shared:
    """Puts the panels on one scale, within the limits, and gathers what stands once beside them all."""
    titles = [panel.content.legend_title for panel in panels]
    axes = [panel.ax for panel in panels]
    has_one_x = len({ax.get_xlabel() for ax in axes}) == 1
    notes = _merged_notes(panels, adds_counts=has_one_x)  # scatters show the same runs again in each panel
    shared = Shared(_merged_entries(panels), max(titles, key=len), notes, has_one_x, limits.are_given)
    if has_one_x:
        _share_axis([ax.xaxis for ax in axes], inner=[ax.xaxis for ax in axes[:-columns]])
    for ax in axes[1:]:
        ax.set_ylabel("")
    scales = [panel.content.scale for panel in panels]
    by_scale: dict[str, list[Axes]] = {}
    for scale, ax in zip(scales, axes, strict=True):
        by_scale.setdefault(scale, []).append(ax)
    beside_its_like = [ax for k, ax in enumerate(axes) if k % columns and scales[k] == scales[k - 1]]
    for alike in by_scale.values():
        _share_axis([ax.yaxis for ax in alike], inner=[ax.yaxis for ax in alike if ax in beside_its_like])

    bars = [panel.content.colour_bar for panel in panels if panel.content.colour_bar is not None]
    if bars:
        shared.colour_bar, shared.extend = _share_colours(bars, limits)
    which = panels[0].content.output_axis
    has_output_in_colour = bool(bars) and bars[0].of_output
    if limits.are_given and which is not None and not has_output_in_colour:
        for alike in by_scale.values():
            shared.notes += _limit([getattr(ax, f"{which}axis") for ax in alike], limits)
    shared.notes = list(dict.fromkeys(shared.notes + _of_narrow_bands(panels)))
    return shared


def _of_narrow_bands(panels: Sequence[Drawn]) -> list[str]:
    """A note, if even the widest band is a sliver of its axis. Otherwise a reader would look for them in vain."""
    widths = []
    for panel in panels:
        scale = panel.ax.yaxis.get_transform()
        length = np.ptp(scale.transform(np.array(panel.ax.get_ylim())))
        for low, high in panel.content.bands:
            is_known = np.isfinite(low) & np.isfinite(high)
            low, high = low[is_known], high[is_known]
            if (scale.transform(high) - scale.transform(low) > _NARROW_BAND * length).any():
                return []
            widths += (high - low).tolist()
    if not widths:
        return []
    if max(widths) == 0:
        return ["the intervals have no width"]
    (widest,) = numbers([float(f"{max(widths):.2g}")])
    return [f"the intervals are narrow: the widest spans {widest}"]


def _merged_entries(panels: Sequence[Drawn]) -> list[LegendEntry]:
    """Each entry once. One whose colour differs between the panels is listed for each."""
    by_label: dict[str, list[tuple[Drawn, LegendEntry]]] = {}
    for panel in panels:
        for entry in panel.content.entries:
            by_label.setdefault(entry.label, []).append((panel, entry))

    merged = []
    for label, uses in by_label.items():
        lines = [entry.handle for _, entry in uses if isinstance(entry.handle, Line2D)]
        if len({colors.to_hex(line.get_color()) for line in lines}) <= 1:
            merged.append(uses[0][1])
        else:
            merged += [LegendEntry(entry.handle, f"{label} {panel.label}".strip()) for panel, entry in uses]
    return merged


def _merged_notes(panels: Sequence[Drawn], adds_counts: bool) -> list[str]:
    """Each note once. One that holds only for some panels names them, and counts of values are added up."""
    counts: dict[str, int] = {}
    labels_by_note: dict[str, list[str]] = {}
    for panel in panels:
        for note in dict.fromkeys(panel.content.notes):
            match = _COUNT_OF_VALUES.fullmatch(note)
            if match and adds_counts:
                counts[match[2]] = counts.get(match[2], 0) + int(match[1].replace(",", ""))
            else:
                labels_by_note.setdefault(note, []).append(panel.label)
    notes = []
    for note, labels in labels_by_note.items():
        where = "; ".join(labels) if len(labels) <= _MOST_PANELS_NAMED else f"in {len(labels)} panels"
        notes.append(note if len(labels) == len(panels) else f"{note} ({where})")
    for state, count in counts.items():
        notes.append(f"1 value is {state}" if count == 1 else f"{count:,} values are {state}")
    return notes


def _share_axis(axes: list[Axis], inner: list[Axis]) -> None:
    """One range for all, and one label. The `inner` ones lose their ticks' labels, unless each has its own."""
    for axis in axes[1:]:
        axis.set_label_text("")
    if any(named_ticks(axis) != named_ticks(axes[0]) for axis in axes):
        return
    with_data = [axis for axis in axes if np.isfinite(axis.get_data_interval()).all()] or axes
    ends = np.array([axis.get_view_interval() for axis in with_data])
    low, high = ends.min(), ends.max()
    is_constant = high - low < ROUND_OFF * abs(high)
    if is_constant:
        low, high = high - _MARGIN_OF_CONSTANT * abs(high), high + _MARGIN_OF_CONSTANT * abs(high)
    if len(axes) > 1 or is_constant:
        for axis in axes:
            _set_range(axis, low, high)
    for axis in inner:
        axis.set_tick_params(label1On=False)


def _set_range(axis: Axis, low: float, high: float) -> None:
    ax = axis.axes
    set_limits = ax.set_xlim if axis is ax.xaxis else ax.set_ylim
    set_limits((high, low) if axis.get_inverted() else (low, high))


def _limit(axes: list[Axis], limits: Limits) -> list[str]:
    """Applies the limits to the output's axis. Returns a note if they hide any of what was drawn."""
    low, high = limits.applied_to(*sorted(axes[0].get_view_interval()))
    is_cut = False
    for axis in axes:
        least, most = axis.get_data_interval()
        slack = ROUND_OFF * (high - low)
        is_cut |= least < low - slack or most > high + slack
        _set_range(axis, low, high)
    return ["values beyond the limits are cut off"] if is_cut else []


def _share_colours(bars: list[ColourBar], limits: Limits) -> tuple[ColourBar, _Extend]:
    """If any panel needs a logarithmic scale, or one that is centred on zero, then all get it."""
    if not bars[0].of_output:
        return bars[0], "neither"
    special = (colors.LogNorm, colors.CenteredNorm, colors.TwoSlopeNorm)
    leading = next((bar for bar in bars if isinstance(bar.colours.norm, special)), bars[0])
    scale = leading.colours.norm
    is_logarithmic = isinstance(scale, colors.LogNorm)
    values = np.concatenate([np.ma.compressed(np.ma.array(bar.colours.get_array())) for bar in bars])
    values = values[np.isfinite(values)]
    if is_logarithmic:
        values = values[values > 0]
    if values.size == 0 or (len(bars) == 1 and not limits.are_given):
        return leading, "neither"

    low, high = values.min(), values.max()
    is_centred = isinstance(scale, special) and not is_logarithmic
    if is_centred:
        high = max(-low, high)
        low = -high
    low, high = limits.applied_to(low, high)
    palette = leading.colours.get_cmap()
    scale = colors.LogNorm(low, high) if is_logarithmic else colors.Normalize(low, high)
    if is_centred:
        palette = _centred_part(palette, low, high)
    for bar in bars:
        bar.colours.set_cmap(palette)
        bar.colours.set_norm(scale)
    ends: tuple[_Extend, ...] = ("neither", "min", "max", "both")
    return leading, ends[int(values.min() < low) + 2 * int(values.max() > high)]


def _centred_part(palette: colors.Colormap, low: float, high: float) -> colors.Colormap:
    """The part of a palette of two hues that keeps their meeting at zero, on a scale from `low` to `high`."""
    shares = 0.5 + np.linspace(low, high, palette.N) / (2 * max(abs(low), abs(high)))
    return colors.ListedColormap(palette(shares)).with_extremes(bad=tuple(palette.get_bad()))
