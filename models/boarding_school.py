"""Influenza in an English boarding school in 1978: an SIR epidemic among 763 boys, in head counts."""

from typing import Any

import sweep
from sweep import Parameter, State

_FITTED = "least squares on the boys in bed, British Medical Journal 1978, 1:587"


def new_infections(t: Any, y: Any, p: Any) -> dict[str, Any]:
    return {"I": p.beta * y.S * y.I / (y.S + y.I + y.R)}


def field(t: Any, y: Any, p: Any) -> dict[str, Any]:
    infections = new_infections(t, y, p)["I"]
    return {"S": -infections, "I": infections - p.gamma * y.I, "R": p.gamma * y.I}


model = sweep.Model(
    field,
    initial={
        "S": State(762.0, unit="people", doc="susceptible"),
        "I": State(1.0, unit="people", doc="ill in bed"),
        "R": State(0.0, unit="people", doc="recovered"),
    },
    parameters={
        "beta": Parameter(1.66923, unit="1/day", bounds=(0, None), doc="transmission rate", source=_FITTED),
        "gamma": Parameter(0.44345, unit="1/day", bounds=(0, None), doc="recovery rate", source=_FITTED),
    },
    infected=("I",),
    new_infections=new_infections,
)
