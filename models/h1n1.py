"""H1N1 influenza with vaccination at birth.

Sungchakit and Pongsumpun (2017), system 1, in fractions of the population. As printed, the vaccinated are
infected in proportion to Su and not to Sv, which can drive Sv below zero.
"""

from typing import Any

import sweep
from sweep import Parameter, State

PAPER = "Sungchakit and Pongsumpun (2017), table II"


def new_infections(t: Any, y: Any, p: Any) -> dict[str, Any]:
    new = p.alpha * y.Su * y.Iu
    return {"Eu": new, "Ev": (1 - p.gamma) * new}


def field(t: Any, y: Any, p: Any) -> dict[str, Any]:
    new = new_infections(t, y, p)
    return {
        "Su": p.f_u * p.mu - new["Eu"] - p.delta * y.Su,
        "Eu": new["Eu"] - y.Eu / p.IIP - p.delta * y.Eu,
        "Iu": y.Eu / p.IIP - (p.beta + p.delta) * y.Iu,
        "Sv": (1 - p.f_u) * p.mu - new["Ev"] - p.delta * y.Sv,
        "Ev": new["Ev"] - y.Ev / p.IIP - p.delta * y.Ev,
        "Iv": y.Ev / p.IIP - (p.beta + p.delta) * y.Iv,
        "R": p.beta * (y.Iu + y.Iv) - p.delta * y.R,
    }


model = sweep.Model(
    field,
    initial={
        "Su": State(0.0704, unit="1", doc="susceptible, unvaccinated"),
        "Eu": State(0.0, unit="1", doc="exposed, unvaccinated"),
        "Iu": State(0.001, unit="1", doc="infectious, unvaccinated"),
        "Sv": State(0.9286, unit="1", doc="susceptible, vaccinated"),
        "Ev": State(0.0, unit="1", doc="exposed, vaccinated"),
        "Iv": State(0.0, unit="1", doc="infectious, vaccinated"),
        "R": State(0.0, unit="1", doc="recovered"),
    },
    parameters={
        "mu": Parameter(1 / (365 * 74), unit="1/day", bounds=(0, None), doc="birth rate", source=PAPER),
        "delta": Parameter(1 / (365 * 74), unit="1/day", bounds=(0, None), doc="death rate", source=PAPER),
        "f_u": Parameter(0.0714, unit="1", bounds=(0, 1), doc="share of newborns left unvaccinated", source=PAPER),
        "alpha": Parameter(
            0.01,
            unit="1/day",
            bounds=(0, None),
            doc="transmission rate",
            source=PAPER + " gives 0.0001 to 0.9",
        ),
        "IIP": Parameter(0.5, unit="day", bounds=(0, None), doc="incubation period", source=PAPER),
        "beta": Parameter(0.2, unit="1/day", bounds=(0, None), doc="recovery rate", source=PAPER),
        "gamma": Parameter(0.9, unit="1", bounds=(0, 1), doc="vaccine efficacy", source=PAPER + " gives 0.01 to 0.9"),
    },
    infected=("Eu", "Iu", "Ev", "Iv"),
    new_infections=new_infections,
)
