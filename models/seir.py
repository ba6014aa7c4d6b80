"""Influenza in which the exposed transmit too.

Lungay and Paluga (2025), system 3.1, in head counts. doi:10.28924/APJM/12-97
"""

from typing import Any

import sweep
from sweep import Parameter, State

PAPER = "Lungay and Paluga (2025), table 2"


def new_infections(t: Any, y: Any, p: Any) -> dict[str, Any]:
    return {"E": p.beta * (y.E + y.I) * y.S}


def field(t: Any, y: Any, p: Any) -> dict[str, Any]:
    infections = new_infections(t, y, p)["E"]
    return {
        "S": p.omega - infections - p.mu * y.S,
        "E": infections - (p.sigma + p.mu) * y.E,
        "I": p.sigma * y.E - (p.gamma + p.mu) * y.I,
        "R": p.gamma * y.I - p.mu * y.R,
    }


model = sweep.Model(
    field,
    initial={
        "S": State(100.0, unit="count", doc="susceptible"),
        "E": State(50.0, unit="count", doc="exposed"),
        "I": State(10.0, unit="count", doc="infectious"),
        "R": State(1.0, unit="count", doc="recovered"),
    },
    parameters={
        "omega": Parameter(3.0, unit="count/day", bounds=(0, None), doc="recruitment", source=PAPER),
        "beta": Parameter(0.0011, unit="1/(count day)", bounds=(0, None), doc="transmission coefficient", source=PAPER),
        "sigma": Parameter(0.5, unit="1/day", bounds=(0, None), doc="rate of leaving the exposed state", source=PAPER),
        "gamma": Parameter(0.1998, unit="1/day", bounds=(0, None), doc="recovery rate", source=PAPER),
        "mu": Parameter(0.04, unit="1/day", bounds=(0, None), doc="death rate", source=PAPER),
    },
    infected=("E", "I"),
    new_infections=new_infections,
)
