"""The closed SIR epidemic of Kermack and McKendrick, in fractions of the population."""

from typing import Any

import sweep
from sweep import Parameter, State


def new_infections(t: Any, y: Any, p: Any) -> dict[str, Any]:
    return {"I": p.beta * y.S * y.I}


def field(t: Any, y: Any, p: Any) -> dict[str, Any]:
    infections = new_infections(t, y, p)["I"]
    return {"S": -infections, "I": infections - p.gamma * y.I, "R": p.gamma * y.I}


model = sweep.Model(
    field,
    initial={
        "S": State(0.99, unit="1", doc="susceptible"),
        "I": State(0.01, unit="1", doc="infectious"),
        "R": State(0.0, unit="1", doc="recovered"),
    },
    parameters={
        "beta": Parameter(0.3, unit="1/day", bounds=(0, None), doc="transmission rate", source="illustrative"),
        "gamma": Parameter(0.1, unit="1/day", bounds=(0, None), doc="recovery rate", source="illustrative"),
    },
    infected=("I",),
    new_infections=new_infections,
)
