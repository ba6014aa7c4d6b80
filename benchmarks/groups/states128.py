"""A year of a model of the size that health agencies use."""

from .. import ours, report
from ..peers import plain_diffrax
from ..peers.diffrax_solver import Wanted
from ..problems.norovirus import Norovirus
from ..running import fitted_grid, measure
from ..timing import race


def run() -> None:
    against_diffrax(Norovirus(groups=16))


def against_diffrax(system: Norovirus) -> None:
    entries = ours.norovirus(system.groups)
    probe = system.probe(fitted_grid(entries, system))
    entrants = race(
        measure(entries, probe),
        plain_diffrax.tuned(system, Wanted.peak, probe),
        plain_diffrax.tuned(system, Wanted.final, probe),
        plain_diffrax.tuned(system, Wanted.peak, probe, as_one_system=True),
    )
    report.compare(f"`norovirus`, {system.start.size} states: peak of beds, and deaths", *entrants)
