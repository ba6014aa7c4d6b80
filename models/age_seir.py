"""A closed SEIR epidemic in three age groups that mix by a contact matrix, in head counts.

The values are illustrative: a town of 100,000 in which the young meet most and the old fall most ill.
"""

from typing import Any

import sweep
from sweep import Observable, Parameter, State

AGE = ("age",)
MADE_UP = "illustrative"


def new_infections(t: Any, y: Any, p: Any) -> dict[str, Any]:
    prevalence = y.I / (y.S + y.E + y.I + y.R)
    return {"E": p.beta * p.susceptibility * y.S * (p.contacts @ prevalence)}


def field(t: Any, y: Any, p: Any) -> dict[str, Any]:
    infections = new_infections(t, y, p)["E"]
    return {
        "S": -infections,
        "E": infections - p.sigma * y.E,
        "I": p.sigma * y.E - p.gamma * y.I,
        "R": p.gamma * y.I,
    }


def in_hospital(t: Any, y: Any, p: Any) -> Any:
    return p.severity @ y.I


model = sweep.Model(
    field,
    dims={"age": ["0-19", "20-64", "65+"]},
    initial={
        "S": State([24_000, 57_990, 18_000], dims=AGE, unit="count", doc="susceptible"),
        "E": State(0, dims=AGE, unit="count", doc="exposed"),
        "I": State([0, 10, 0], dims=AGE, unit="count", doc="infectious"),
        "R": State(0, dims=AGE, unit="count", doc="recovered"),
    },
    parameters={
        "beta": Parameter(0.04, unit="1", bounds=(0, 1), doc="chance that a contact transmits", source=MADE_UP),
        "contacts": Parameter(
            [[9.0, 5.8, 0.6], [2.4, 9.0, 0.9], [0.8, 2.9, 2.5]],
            dims=("age", "age"),
            unit="1/day",
            bounds=(0, None),
            doc="contacts of one person in the row's group with the column's group",
            source=MADE_UP,
        ),
        "susceptibility": Parameter(
            [0.8, 1.0, 1.2],
            dims=AGE,
            unit="1",
            bounds=(0, None),
            doc="relative susceptibility",
            source=MADE_UP,
        ),
        "severity": Parameter(
            [0.002, 0.01, 0.08], dims=AGE, unit="1", bounds=(0, 1), doc="share in hospital", source=MADE_UP
        ),
        "sigma": Parameter(0.5, unit="1/day", bounds=(0, None), doc="rate of becoming infectious", source=MADE_UP),
        "gamma": Parameter(0.2, unit="1/day", bounds=(0, None), doc="recovery rate", source=MADE_UP),
    },
    infected=("E", "I"),
    new_infections=new_infections,
    observables={"hospital": Observable(in_hospital, unit="count", doc="people in hospital")},
)
