"""A lockdown that reacts to the epidemic, against the same sweep with a lockdown on fixed days."""

from .. import ours, report
from ..running import measure
from ..timing import race

_LOCKDOWN = {"parameter": "beta", "scale": 0.4}
_SWEEP = ours.STANDARD | {"outputs": {"values": ["peak_I", "peak_time_I", "total_incidence", "final_S"]}}


def run() -> None:
    fixed_days = _SWEEP | {"changes": [_LOCKDOWN | {"from": 20, "until": 60}]}
    reacting = _SWEEP | {"changes": [_LOCKDOWN | {"when": {"of": "I", "above": 0.05, "release": 0.01}}]}
    entrants = race(measure(fixed_days, label="on fixed days"), measure(reacting, label="on at 5%, off at 1%"))
    report.compare("standard sweep with a lockdown", *entrants)
