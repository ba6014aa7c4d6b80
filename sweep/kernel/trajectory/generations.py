"""How many generations of infection a run spans, which measures its length whatever the unit of time is."""

import numpy as np

from sweep.experiment.problem import Problem
from sweep.experiment.values import base_values
from sweep.model.probing import Probe


def generations(problem: Problem) -> float:
    """The time span over the longest stay in an infected state, or 0 if that is not known.

    It is taken at the problem's fixed and default values, and not in each cell. That is enough for its two uses: to
    set a default tolerance, and a budget of steps.
    """
    if problem.model.new_infections is None:
        return 0.0
    values = problem.space.derived.applied(base_values(problem.space.targets, problem.space.fixed))
    with np.errstate(all="ignore"):
        _, transitions = Probe(problem.model.equations, values).linear_flows(values)

    leaving_rates = -np.diagonal(transitions)
    leaving_rates = leaving_rates[(leaving_rates > 0) & np.isfinite(leaving_rates)]
    if not leaving_rates.size:
        return 0.0
    return float(problem.time.length * leaving_rates.min())
