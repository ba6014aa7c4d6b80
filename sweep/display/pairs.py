"""The draws of one cell's posterior: a histogram of each parameter, and a scatter of each pair."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from . import labels, style
from .slices import kind_of, subject_of
from .view import View

_MOST_PARAMETERS = 6
_MOST_POINTS = 2000  # in a scatter
_BINS = 30
_GAP = 0.12  # between panels, as a share of one
_TICKS = 3


def pairs(ax: Axes, view: View) -> None:
    """One name under `--show` stands for all the parameters, and several for themselves."""
    names = view.names
    if any(kind_of(view.cube[name]) != "draws" for name in names):
        raise view.unsuitable("pairs", 'the draws of a [fit] with method = "posterior"')
    if len(names) == 1:
        names = [str(name) for name, variable in view.cube.data_vars.items() if kind_of(variable) == "draws"]
    shown = names[:_MOST_PARAMETERS]
    cube = view.cut(ax, shown, ["chain", "draw"])

    draws = np.array([cube[name].values.ravel() for name in shown])
    is_known = np.isfinite(draws).all(axis=0)
    if not is_known.all():
        style.tell(ax, f"{np.count_nonzero(~is_known):,} draws have no value")
    draws = draws[:, is_known]
    count = draws.shape[1]
    scattered = draws[:, np.random.default_rng(0).permutation(count)[:_MOST_POINTS]]
    symbols = [labels.symbol(subject_of(cube[name])) for name in shown]

    for column, row in itertools.combinations_with_replacement(range(len(shown)), 2):
        panel = _panel(ax, row, column, len(shown))
        if row == column:
            panel.hist(draws[row], _BINS, color=style.COLOURS[0])
            panel.set_yticks([])
            panel.spines["left"].set_visible(False)
        else:
            panel.plot(scattered[column], scattered[row], ".", color=style.COLOURS[0], markersize=2, alpha=0.4)
            panel.set_ylabel(symbols[row] if column == 0 else "")
        if count and np.ptp(draws[column]) > 0:
            panel.set_xlim(draws[column].min(), draws[column].max())
        panel.set_xlabel(symbols[column] if row == len(shown) - 1 else "")

    notes = [f"{count:,} draws" if count <= _MOST_POINTS else f"{_MOST_POINTS:,} of {count:,} draws in each scatter"]
    if len(names) > len(shown):
        notes.append(f"{len(shown)} of {len(names)} parameters, which --show chooses")
    style.finish(ax, cube[shown[0]], view.whole_dims, note="; ".join(notes), output_axis=None)
    ax.set(xticks=[], yticks=[], frame_on=False)


def _panel(ax: Axes, row: int, column: int, size: int) -> Axes:
    """One of `size` by `size` within the axes. Only those on the left and at the bottom have numbers at their ticks."""
    side = (1 - _GAP) / size
    panel = ax.inset_axes((column / size, (size - 1 - row) / size, side, side))
    panel.spines[["top", "right"]].set_visible(False)
    panel.xaxis.set_major_locator(MaxNLocator(_TICKS))
    panel.yaxis.set_major_locator(MaxNLocator(_TICKS))
    panel.tick_params(labelsize="small", labelleft=column == 0, labelbottom=row == size - 1)
    return panel
