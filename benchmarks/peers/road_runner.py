"""A Python loop over libRoadRunner, which compiles an SBML model with LLVM. It gives the final state only."""

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..problems.probe import Probe, Results
from ..timing import Measured
from . import tuning

_RTOLS = (1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 3e-8, 1e-8, 1e-9, 1e-10)
_ATOL_FACTORS = (1e-2, 1e-6)  # on rtol. libRoadRunner multiplies the result by each state's starting size


@dataclass(frozen=True)
class RoadRunnerLoop:
    """CVODE, by BDF if it is `stiff` and by Adams' method otherwise."""

    sbml: str
    swept: tuple[str, ...]
    end: float
    stiff: bool
    rtol: float
    atol: float
    batch: int = 16

    @property
    def label(self) -> str:
        method = "BDF" if self.stiff else "Adams"
        return f"libRoadRunner, final state ({method}, rtol {self.rtol:g}, atol {self.atol:g})"

    def solve(self, cells: np.ndarray) -> Results:
        runner = _runner(self)
        model = runner.model
        integrator = runner.integrator
        parameters = model.getGlobalParameterIds()
        positions = np.array([parameters.index(name) for name in self.swept], np.int32)

        finals = []
        for cell in cells:
            # These calls skip the results table of `simulate`, and are the quickest way through a cell.
            runner.resetAll()
            model.setGlobalParameterValues(positions, cell)
            integrator.restart(0.0)
            integrator.integrate(0.0, self.end)
            finals.append(model.getFloatingSpeciesConcentrations())
        return {"final": np.array(finals)}


@functools.cache
def _runner(settings: RoadRunnerLoop) -> Any:
    import roadrunner  # only in the peers' processes, since it brings an LLVM of its own

    runner = roadrunner.RoadRunner(settings.sbml)
    runner.integrator.stiff = settings.stiff
    runner.integrator.relative_tolerance = settings.rtol
    runner.integrator.absolute_tolerance = settings.atol
    return runner


def tuned(sbml: str, end: float, probe: Probe) -> Measured:
    ladders = []
    for stiff, factor in itertools.product((False, True), _ATOL_FACTORS):
        ladders.append([RoadRunnerLoop(sbml, tuple(probe.grid), end, stiff, rtol, factor * rtol) for rtol in _RTOLS])
    return tuning.measure(tuning.fastest(tuning.loosest(ladders, probe), probe), probe)
