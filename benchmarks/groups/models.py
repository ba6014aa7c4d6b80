"""Small models of other kinds: one that depends on time, one in groups, and one with a few stiff cells."""

from .. import ours, report
from ..peers import plain_diffrax
from ..peers.diffrax_solver import Wanted
from ..problems.grouped_seir import GroupedSeir
from ..problems.sveirs import SeasonalSveirs
from ..problems.system import System
from ..running import fitted_grid, measure
from ..timing import race

_GROUPED_POINTS = 256  # on each of two axes


def run() -> None:
    _against_diffrax("seasonal beta and one intervention", ours.seasonal(), SeasonalSveirs(), ours.FULL_POINTS)
    _against_diffrax("16-group SEIR", ours.grouped(), GroupedSeir(), _GROUPED_POINTS)

    stiff, smooth = race(
        measure(ours.seir_with_one_in_a_thousand(sigma=1e6)),
        measure(ours.seir_with_one_in_a_thousand(sigma=1.1)),
    )
    report.figure("one stiff cell in a thousand", "time against none", smooth.per_second / stiff.per_second)


def _against_diffrax(work: str, entries: ours.Entries, system: System, most_points: int) -> None:
    probe = system.probe(fitted_grid(entries, system, most_points))
    report.compare(work, *race(measure(entries, probe), plain_diffrax.tuned(system, Wanted.final, probe)))
