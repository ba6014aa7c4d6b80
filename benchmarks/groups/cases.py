"""What daily cases and a burn-in cost, beside the same sweeps without them."""

from .. import ours, report
from ..problems.sveirs import Sveirs
from ..running import measure
from ..timing import race

_POINTS = 14  # on each of four axes, which makes 38,416 cells


def run() -> None:
    sweep = ours.on_grid(ours.SERIES, Sveirs().grid(_POINTS))
    rates, cases = race(
        measure(sweep | {"outputs": {"series": ["incidence"]}}),
        measure(sweep | {"outputs": {"series": ["new_incidence"]}}),
    )
    report.figure("daily `new_incidence`", "time against the series `incidence`", rates.per_second / cases.per_second)

    summaries = sweep | {"outputs": {"values": ["peak_I", "total_incidence"]}}
    whole, late = race(
        measure(summaries | {"time": {"end": 730}}),
        measure(summaries | {"time": {"end": 730, "observe_from": 365}}),
    )
    report.figure("two years, the first a burn-in", "time against observing both", whole.per_second / late.per_second)
