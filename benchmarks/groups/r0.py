"""R0 of a model of 128 states, with its indices to four parameters."""

from .. import ours, report
from ..peers import tuning
from ..peers.norovirus_r0 import BatchedEig
from ..problems.norovirus import Norovirus
from ..running import measure_as_truth
from ..timing import race

_BATCHES = (64, 256, 1024)


def run() -> None:
    system = Norovirus(groups=16)
    own, probe = measure_as_truth(ours.NOROVIRUS_R0, system, ["R0", "R0_index"])
    peer = tuning.fastest([BatchedEig(system, batch) for batch in _BATCHES], probe)
    report.compare("`norovirus`, 128 states: R0 with 4 indices", *race(own, tuning.measure(peer, probe)))
