"""Colours, symbols and labels. The colours stay apart under the common kinds of colour blindness."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter

# Okabe and Ito's palette.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999933")
LINES: tuple[Any, ...] = ("-", "--", ":", "-.")
FAILED, MISSING = "#D81B60", "#DDDDDD"
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi"
    " omega"
)
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def plain(text: Any) -> str:
    """Matplotlib would read what stands between dollar signs as a formula."""
    return str(text).replace("$", r"\$")


def symbol(name: Any) -> str:
    """beta as β, eps_1 as ε₁, R0 as R₀."""
    match = re.fullmatch(r"([A-Za-z]+?)(?:_?(\d+))?((?:_\w+|\[.*)?)", str(name))
    if not match:
        return plain(name)
    stem, digits, rest = match.groups("")
    letter = {"eps": "epsilon"}.get(stem.lower(), stem.lower())
    if letter in _GREEK.split():
        stem = unicodedata.lookup(
            f"GREEK {'CAPITAL' if stem[0].isupper() else 'SMALL'} LETTER {letter.replace('lambda', 'lamda')}"
        )
    return plain(stem + digits.translate(_SUBSCRIPTS) + rest)


def with_unit(text: str, variable: xarray.DataArray) -> str:
    unit = variable.attrs.get("units", "1")
    return textwrap.fill(text if unit == "1" else f"{text} [{plain(unit)}]", 46)


def long_name(variable: xarray.DataArray) -> str:
    return plain(variable.attrs.get("long_name", variable.name)).replace("R0", "R₀")


def output_label(variable: xarray.DataArray) -> str:
    return with_unit(long_name(variable) + " R₀" * (variable.name == "R0"), variable)


def axis_label(coordinate: xarray.DataArray) -> str:
    described = long_name(coordinate)
    return with_unit(
        symbol(coordinate.name) if described == coordinate.name else f"{described}, {symbol(coordinate.name)}",
        coordinate,
    )


def value_label(dim: Any, value: Any) -> str:
    if isinstance(value, str):
        return symbol(value) if dim in ("parameter", "factor") else plain(value)
    return f"{symbol(dim)} = {value:.4g}"


def family_colours(values: np.ndarray) -> list[Any]:
    """Ordered values get an ordered scale."""
    if values.dtype.kind == "f" and len(values) > 2:
        return list(colormaps["viridis"](np.linspace(0, 0.88, len(values))))
    return [COLOURS[k % len(COLOURS)] for k in range(len(values))]


def positions(ax: Axes, which: str, coordinate: xarray.DataArray) -> np.ndarray:
    """Sets up an axis for a coordinate, and returns where its values lie on it."""
    ax.set(**{f"{which}label": axis_label(coordinate)})
    values = coordinate.values
    if values.dtype.kind not in "iuf":
        getattr(ax, f"set_{which}ticks")(range(len(values)), [value_label(coordinate.name, value) for value in values])
        return np.arange(len(values), dtype=float)
    if coordinate.attrs.get("sweep_spacing") == "geometric" and values.min() > 0:
        ax.set(**{f"{which}scale": "log"})
    return values.astype(float)


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], below: bool = False) -> None:
    if entries:
        outside: dict[str, Any] = (
            {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "ncols": min(len(entries), 4)} if below else {}
        )
        ax.legend(
            *zip(*entries, strict=True),
            fontsize="small",
            frameon=not below,
            framealpha=0.85,
            edgecolor="none",
            **outside,
        )


def finish(ax: Axes, variable: xarray.DataArray, fixed: Sequence[Any], note: str = "") -> None:
    """The title says where in the cube the picture was cut."""
    cuts = [
        value_label(dim, variable[dim].item()) for dim in fixed if dim in variable.coords and not variable[dim].dims
    ]
    ax.set_title(
        textwrap.fill("; ".join(filter(None, [", ".join(cuts), note])), 80),
        fontsize="small",
        color="#444444",
        loc="left",
    )
    ax.spines[["top", "right"]].set_visible(False)
    low, high = ax.get_ylim()
    if high - low < 1e-9 * abs(high):  # a constant, but for round-off
        ax.set_ylim(high - 0.1 * abs(high), high + 0.1 * abs(high))
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_powerlimits((-3, 6))
