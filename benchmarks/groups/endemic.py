"""The endemic state and the regime of a model of 128 states."""

from .. import ours, report
from ..peers import tuning
from ..peers.norovirus_equilibria import NorovirusEquilibria
from ..problems.norovirus import Norovirus
from ..running import measure_as_truth
from ..timing import race
from .equilibria import XTOLS


def run() -> None:
    system = Norovirus(groups=16)
    own, probe = measure_as_truth(ours.NOROVIRUS_EQUILIBRIA, system, ["endemic_beds", "regime"])
    peer = tuning.fastest([NorovirusEquilibria(system, xtol) for xtol in XTOLS], probe)
    report.compare("`norovirus`, 128 states: endemic state and regime", *race(own, tuning.measure(peer, probe)))
