"""Seasonal influenza in Central Java, with treatment.

Kharis and Arifudin (2017), system 2, in head counts.
"""

from typing import Any

import sweep
from sweep import Observable, Parameter, State

PAPER = "Kharis and Arifudin (2017), table 2"


def new_infections(t: Any, y: Any, p: Any) -> dict[str, Any]:
    return {"I": p.beta * y.S * y.I}


def field(t: Any, y: Any, p: Any) -> dict[str, Any]:
    infections = new_infections(t, y, p)["I"]
    return {
        "S": p.A + p.theta * y.R - p.mu * y.S - infections,
        "I": infections - ((1 - p.p) * p.alpha + p.p + p.mu) * y.I,
        "T": p.p * y.I - (p.mu + p.gamma) * y.T,
        "R": p.alpha * (1 - p.p) * y.I + p.gamma * y.T - (p.mu + p.theta) * y.R,
    }


model = sweep.Model(
    field,
    initial={
        "S": State(91.5, unit="count", doc="susceptible"),
        "I": State(1.0, unit="count", doc="infectious"),
        "T": State(0.0, unit="count", doc="under treatment"),
        "R": State(0.0, unit="count", doc="recovered"),
    },
    parameters={
        "A": Parameter(0.0037, unit="count/day", bounds=(0, None), doc="recruitment", source=PAPER),
        "mu": Parameter(0.00004, unit="1/day", bounds=(0, None), doc="death rate", source=PAPER),
        "beta": Parameter(
            0.1,
            unit="1/(count day)",
            bounds=(0, None),
            doc="transmission coefficient",
            source="Kharis and Arifudin (2017), section 6",
        ),
        "alpha": Parameter(0.098, unit="1/day", bounds=(0, None), doc="recovery rate without treatment", source=PAPER),
        "gamma": Parameter(0.182, unit="1/day", bounds=(0, None), doc="recovery rate with treatment", source=PAPER),
        "theta": Parameter(0.037, unit="1/day", bounds=(0, None), doc="rate of losing immunity", source=PAPER),
        "p": Parameter(0.96, unit="1", bounds=(0, 1), doc="share who take treatment", source=PAPER),
    },
    infected=("I",),
    new_infections=new_infections,
    observables={"N": Observable(lambda t, y, p: y.S + y.I + y.T + y.R, unit="count", doc="population")},
)
