"""What it costs to sweep R0 in place of the transmission rate, on the standard sweep's model."""

import numpy as np

from .. import ours, report
from ..problems.sveirs import Sveirs
from ..running import measure
from ..timing import race

_POINTS = 28
_RANGE_OF_R0 = (1.5, 8)
# The same cells without solving, since other cells would cost the ODE solver more or less.
_BETA_IN_CLOSED_FORM = {
    "exposed": "1 - theta * delta / (alpha + nu + delta)",
    "beta": "target * (gamma + alpha) * (sigma + alpha) / (gamma * (1 - phi) * exposed)",
}


def run() -> None:
    grid = Sveirs().grid(_POINTS)
    del grid["beta"]
    grid["target"] = np.linspace(*_RANGE_OF_R0, _POINTS)
    swept = ours.on_grid(ours.STANDARD | {"extra_parameters": {"target": 2}}, grid)

    by_R0 = swept | {"derived": {"beta": {"R0": "target"}}}
    by_formula = swept | {"derived": _BETA_IN_CLOSED_FORM}
    solved, written = race(measure(by_R0), measure(by_formula))
    report.compare("standard sweep with R0 as an axis", solved)
    how = f"time against the same cells with beta by a formula, at {report.rounded(written.per_second)} cells/s"
    report.figure("", how, written.per_second / solved.per_second)
