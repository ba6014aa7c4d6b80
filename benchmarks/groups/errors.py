"""Draws the standard sweep's time against its error, for each method at several tolerances."""

from pathlib import Path

from matplotlib.figure import Figure

from sweep.display.style import COLOURS

from .. import ours, report
from ..peers import plain_diffrax, taylor, tuning
from ..problems.sveirs import Sveirs
from ..running import fitted_grid, measure
from ..timing import Measured, race

_PICTURE = Path("results/time-against-error.png")


def run() -> None:
    system = Sveirs()
    probe = system.probe(fitted_grid(ours.STANDARD, system))
    tolerances = [{"solver": {"rtol": rtol}} for rtol in (1e-5, 1e-6, 1e-7, 1e-8)]
    orders = [taylor.Heyoka(taylor.Wanted.final, order) for order in (6, 7, 8, 9, 10)]
    curves = {
        "episweep, all five outputs": [measure(ours.STANDARD | solver, probe, audit=False) for solver in tolerances],
        "heyoka, final state": [tuning.measure(peer, probe) for peer in orders],
        "plain diffrax, final state": [plain_diffrax.at_tolerance(system, rtol, probe) for rtol in (1e-4, 1e-5, 1e-6)],
    }
    _draw({name: race(*points) for name, points in curves.items()})
    report.remark("time against error", f"drawn in {_PICTURE}")


def _draw(curves: dict[str, list[Measured]]) -> None:
    picture = Figure(figsize=(6.6, 4.4), layout="constrained")
    ax = picture.subplots()
    for colour, (name, points) in zip(COLOURS, curves.items(), strict=False):
        errors = [point.error for point in points]
        seconds = [1e6 / point.per_second for point in points]
        ax.loglog(errors, seconds, "o-", color=colour, label=name)
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set(xlabel="worst error, as a share of the promised accuracy", ylabel="seconds for a million cells")
    ax.legend()
    _PICTURE.parent.mkdir(exist_ok=True)
    picture.savefig(_PICTURE, dpi=110)
