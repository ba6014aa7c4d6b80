"""The daily course of I in every cell. Only episweep writes it, which is 3 GB for a million cells."""

from .. import ours, report
from ..peers import plain_diffrax, taylor, tuning
from ..peers.diffrax_solver import Wanted
from ..problems.sveirs import Sveirs
from ..running import fitted_grid, measure
from ..timing import race


def run() -> None:
    system = Sveirs()
    probe = system.probe(fitted_grid(ours.SERIES, system))
    best_heyoka = taylor.best(taylor.Wanted.series, probe)
    entrants = race(
        measure(ours.SERIES, probe),
        plain_diffrax.everyday(system, Wanted.series, probe),
        plain_diffrax.tuned(system, Wanted.series, probe),
        tuning.measure(best_heyoka, probe),
    )
    report.compare("daily series of I; only episweep writes them", *entrants)
    report.python_share(taylor.python_share(best_heyoka, probe.grid))


def against_one_stream(work: str) -> None:
    system = Sveirs()
    probe = system.probe(fitted_grid(ours.SERIES, system))
    report.compare(work, *race(measure(ours.SERIES, probe), plain_diffrax.everyday(system, Wanted.series, probe)))
