"""The spread of an output over a sample: bands between its quantiles, or a histogram if it is a single number."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from . import labels, style
from .lines import MOST_POINTS, family, set_up_output_axis
from .slices import kind_of, narrowed, pooled_dim, subject_of, thinned
from .style import LegendEntry
from .view import View

_MOST_MEMBERS = 3  # more sets of bands would hide each other
_OUTER_OPACITY = 0.15
_OPACITY_STEP = 0.12  # from each band to the next one inside it
_BINS = 50


def bands(ax: Axes, view: View) -> None:
    output = view.names[0]
    if kind_of(view.first) in ("quantile", "mean"):
        output = subject_of(view.first)
    if f"{output}_quantile" not in view.cube:
        raise view.unsuitable("bands", "an output of an experiment with a [sample], or with [statistics] over a table")

    # The mean has the output's dimensions without the sample's, and so tells what is left for the axes.
    mean = f"{output}_mean"
    view_of_mean = replace(view, names=[mean])
    x = view_of_mean.x_dim_or_time()
    if x is None:
        _histogram(ax, view, output)
        return
    by = view_of_mean.y_dim(x)
    cube = narrowed(view.cube, [mean], [x, by])
    if by is not None:
        cube = thinned(cube, by, _MOST_MEMBERS)
    cube = thinned(cube, x, MOST_POINTS)

    xs = style.set_up_axis(ax, "x", cube[x])
    levels = cube["quantile"].values
    middle = _middle_position(levels)
    entries = []
    for member in family(cube, by):
        quantiles = member.cube[f"{output}_quantile"].transpose("quantile", x).values
        centre = member.cube[mean].values if middle is None else quantiles[middle]
        (line,) = ax.plot(xs, centre, color=member.colour)
        entries.append(LegendEntry(line, member.label or _name_of_centre(levels)))

        for k in range(len(levels) // 2):  # from the outermost pair of quantiles inwards
            opacity = _OUTER_OPACITY + _OPACITY_STEP * k
            band = ax.fill_between(xs, quantiles[k], quantiles[-1 - k], color=member.colour, alpha=opacity, linewidth=0)
            if by is None:
                entries.append(LegendEntry(band, f"{_percent(levels[k])} to {_percent(levels[-1 - k])}"))

    note = ""
    if by is not None:  # the legend names the members, so the title has to explain the bands
        note = f"{_name_of_centre(levels)}, in bands out to {_percent(levels[0])} and {_percent(levels[-1])}"
    set_up_output_axis(ax, replace(view, names=[output]))
    style.legend(ax, entries)
    style.finish(ax, cube[mean], view.whole_dims, note)


def _middle_position(levels: np.ndarray) -> int | None:
    """Of the quantile that is drawn as the line. None if all pair off into bands, which leaves the line to the mean."""
    if len(levels) % 2 == 0:
        return None
    return len(levels) // 2


def _name_of_centre(levels: np.ndarray) -> str:
    middle = _middle_position(levels)
    if middle is None:
        return "mean"
    if levels[middle] == 0.5:
        return "median"
    return f"quantile {levels[middle]:g}"


def _percent(level: float) -> str:
    return f"{100 * level:g}%"


def _histogram(ax: Axes, view: View, output: str) -> None:
    values = narrowed(view.cube, [output], [pooled_dim(view.cube, output)])[output].values
    known = values[np.isfinite(values)]
    has_spread = known.size > 0 and np.ptp(known) > style.ROUND_OFF * abs(known).max()
    ax.hist(known, bins=_BINS if has_spread else 1, color=style.COLOURS[0], log=view.log)
    ax.set(xlabel=labels.output_label(view.cube[output]), ylabel="runs")

    note = ""
    if known.size < values.size:
        note = f"{values.size - known.size:,} runs have no value"
    style.finish(ax, view.cube[output], view.whole_dims, note)
