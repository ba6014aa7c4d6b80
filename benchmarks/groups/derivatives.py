"""The standard sweep with its peak and total differentiated to four parameters."""

from .. import ours, report
from ..peers import taylor, tuning
from ..problems.probe import Probe
from ..problems.sveirs import SveirsWithIndices
from ..running import fitted_grid, measure
from ..timing import Measured, race


def run() -> None:
    probe = _probe()
    best_heyoka = taylor.best(taylor.Wanted.indices, probe)
    differentiated, heyoka, plain = race(
        measure(ours.DERIVATIVES, probe),
        tuning.measure(best_heyoka, probe),
        measure(ours.STANDARD, probe),
    )
    report.compare("standard sweep with derivatives to 4 parameters; heyoka gives no peak", differentiated, heyoka)
    report.python_share(taylor.python_share(best_heyoka, probe.grid))
    _report_cost(differentiated, plain)


def against_plain_sweep(work: str) -> None:
    probe = _probe()
    differentiated, plain = race(measure(ours.DERIVATIVES, probe), measure(ours.STANDARD, probe))
    report.compare(work, differentiated)
    _report_cost(differentiated, plain)


def _probe() -> Probe:
    system = SveirsWithIndices()
    return system.probe(fitted_grid(ours.DERIVATIVES, system))


def _report_cost(differentiated: Measured, plain: Measured) -> None:
    how = f"time against the sweep without derivatives, at {report.rounded(plain.per_second)} cells/s"
    report.figure("", how, plain.per_second / differentiated.per_second)
