"""Prints the results as they come, as a Markdown table, and draws time against error."""

import math
from pathlib import Path

from matplotlib.figure import Figure

from sweep.display.style import COLOURS

from .timing import Measured

HEADER = "| Work | Method | Cells/s | Error | Ratio | Target |\n|---|---|--:|--:|--:|---|"


def _line(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def _speed(measured: Measured) -> tuple[str, str, str]:
    rounded = round(measured.per_second, 2 - int(math.log10(measured.per_second)))
    return measured.label, f"{rounded:,.0f}", "" if math.isnan(measured.error) else f"{measured.error:.2f}"


def _verdict(met: bool, target: str) -> str:
    return f"{target}: {'met' if met else '**missed**'}"


def compare(work: str, ours: Measured, *peers: tuple[Measured, float | None]) -> None:
    """Each peer comes with the least ratio that is aimed for."""
    _line(f"**{work}**", *_speed(ours), "", "")
    for peer, target in peers:
        ratio = ours.per_second / peer.per_second
        _line("", *_speed(peer), f"{ratio:.3g}", "" if target is None else _verdict(ratio >= target, f"{target:g}"))


def figure(work: str, how: str, value: float, unit: str, *, most: float = math.inf, least: float = -math.inf) -> None:
    target = f"at most {most:g}" if most < math.inf else f"at least {least:g}"
    _line(f"**{work}**", how, "", "", f"{value:.3g}{unit}", _verdict(least <= value <= most, target + unit))


def draw(curves: dict[str, list[Measured]], path: Path) -> None:
    picture = Figure(figsize=(6.6, 4.4), layout="constrained")
    ax = picture.subplots()
    for colour, (name, points) in zip(COLOURS, curves.items(), strict=False):
        ax.loglog([p.error for p in points], [1e6 / p.per_second for p in points], "o-", color=colour, label=name)
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set(xlabel="worst error, as a share of the promised accuracy", ylabel="seconds for a million cells")
    ax.legend()
    path.parent.mkdir(exist_ok=True)
    picture.savefig(path, dpi=110)
