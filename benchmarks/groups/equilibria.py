"""The endemic state of five states, with its stability."""

from .. import ours, report
from ..peers import tuning
from ..peers.sveirs_equilibria import SveirsEquilibria
from ..problems.sveirs import Sveirs
from ..running import measure_as_truth
from ..timing import race

XTOLS = (1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-11, 1e-12)  # for `fsolve`


def run() -> None:
    own, probe = measure_as_truth(ours.EQUILIBRIA, Sveirs(), ["endemic_I", "endemic_growth_rate"])
    peer = tuning.fastest([SveirsEquilibria(xtol) for xtol in XTOLS], probe)
    report.compare("endemic state with its stability", *race(own, tuning.measure(peer, probe)))
