"""What the gradient of one output to a whole contact matrix costs, counted in plain solves of the same cells."""

from .. import ours, report
from ..problems.norovirus import Norovirus
from ..running import measure
from ..timing import race

_GROUPS = 16
_POINTS = 9  # on each of four axes
_OUTPUTS = ("final_deaths", "peak_beds", "total_incidence")


def run() -> None:
    swept = ours.on_grid(ours.norovirus(_GROUPS), Norovirus(groups=_GROUPS).grid(_POINTS))
    for output in _OUTPUTS:
        plain = swept | {"outputs": {"values": [output]}}
        with_gradient = plain | {"sensitivity": {"to": ["contacts"]}}
        # The audit's finite differences would take as long as so few cells do.
        differentiated, solved = race(measure(with_gradient, audit=False), measure(plain, audit=False))
        report.compare(f"`norovirus`: `{output}` and its gradient to {_GROUPS**2} contacts", differentiated)
        how = f"time against the sweep without derivatives, at {report.rounded(solved.per_second)} cells/s"
        report.figure("", how, solved.per_second / differentiated.per_second)
