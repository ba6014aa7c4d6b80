"""A respiratory disease with masks, distancing, quarantine and a leaky vaccine.

Wanjala, Okongo and Ochwach (2025), system 2.2, in head counts.
"""

from typing import Any

import sweep
from sweep import Parameter, State

PAPER = "Wanjala et al. (2025), table 2.1"


def force(y: Any, p: Any) -> Any:
    N = y.S + y.V + y.E + y.Q + y.A + y.I + y.J + y.R
    return p.beta * (1 - p.eps_m * p.c_m) * (1 - p.s) * (y.A + p.eps_1 * y.I + p.eps_2 * y.J) / N


def new_infections(t: Any, y: Any, p: Any) -> dict[str, Any]:
    return {"E": force(y, p) * (y.S + (1 - p.theta) * y.V)}


def field(t: Any, y: Any, p: Any) -> dict[str, Any]:
    return {
        "S": p.Lambda + (1 - p.d) * p.z * y.Q + p.delta * y.R - (p.alpha + force(y, p) + p.mu) * y.S,
        "V": p.alpha * y.S - (p.mu + (1 - p.theta) * force(y, p)) * y.V,
        "E": new_infections(t, y, p)["E"] - (p.mu + p.g + p.c) * y.E,
        "Q": p.c * y.E - (p.mu + p.z) * y.Q,
        "A": p.f * p.g * y.E - (p.mu + p.r_1) * y.A,
        "I": (1 - p.f) * p.g * y.E - (p.mu + p.r_2 + p.eta) * y.I,
        "J": p.eta * y.I + p.d * p.z * y.Q - (p.mu + p.r_3) * y.J,
        "R": p.r_1 * y.A + p.r_2 * y.I + p.r_3 * y.J - (p.mu + p.delta) * y.R,
    }


model = sweep.Model(
    field,
    initial={
        "S": State(10000.0, unit="count", doc="susceptible"),
        "V": State(0.0, unit="count", doc="vaccinated"),
        "E": State(100.0, unit="count", doc="exposed"),
        "Q": State(0.0, unit="count", doc="quarantined"),
        "A": State(50.0, unit="count", doc="asymptomatic"),
        "I": State(20.0, unit="count", doc="symptomatic"),
        "J": State(0.0, unit="count", doc="in hospital"),
        "R": State(0.0, unit="count", doc="recovered"),
    },
    parameters={
        "Lambda": Parameter(0.46436, unit="count/day", bounds=(0, None), doc="births", source=PAPER),
        "mu": Parameter(4.563e-5, unit="1/day", bounds=(0, None), doc="death rate", source=PAPER),
        "alpha": Parameter(8.157e-7, unit="1/day", bounds=(0, None), doc="vaccination rate", source=PAPER),
        "d": Parameter(0.05, unit="1", bounds=(0, 1), doc="share isolated after quarantine", source=PAPER),
        "z": Parameter(0.0714, unit="1/day", bounds=(0, None), doc="rate of leaving quarantine", source=PAPER),
        "c": Parameter(0.07, unit="1/day", bounds=(0, None), doc="quarantine rate", source=PAPER),
        "f": Parameter(0.7, unit="1", bounds=(0, 1), doc="asymptomatic share", source=PAPER),
        "g": Parameter(
            0.2,
            unit="1/day",
            bounds=(0, None),
            doc="rate of becoming infectious",
            source="assumed: the paper gives none",
        ),
        "r_1": Parameter(0.0714, unit="1/day", bounds=(0, None), doc="recovery rate, asymptomatic", source=PAPER),
        "r_2": Parameter(1 / 21, unit="1/day", bounds=(0, None), doc="recovery rate, symptomatic", source=PAPER),
        "r_3": Parameter(0.02, unit="1/day", bounds=(0, None), doc="recovery rate, in hospital", source=PAPER),
        "eta": Parameter(0.94, unit="1/day", bounds=(0, None), doc="hospitalisation rate", source=PAPER),
        "delta": Parameter(0.0033, unit="1/day", bounds=(0, None), doc="rate of losing immunity", source=PAPER),
        "beta": Parameter(0.512, unit="1/day", bounds=(0, None), doc="effective contact rate", source=PAPER),
        "eps_1": Parameter(0.48, unit="1", bounds=(0, None), doc="relative infectiousness, symptomatic", source=PAPER),
        "eps_2": Parameter(0.48, unit="1", bounds=(0, None), doc="relative infectiousness, in hospital", source=PAPER),
        "eps_m": Parameter(0.5, unit="1", bounds=(0, 1), doc="mask efficacy", source=PAPER),
        "c_m": Parameter(0.1, unit="1", bounds=(0, 1), doc="consistency of mask use", source=PAPER),
        "theta": Parameter(0.8, unit="1", bounds=(0, 1), doc="vaccine efficacy", source=PAPER),
        "s": Parameter(
            0.3,
            unit="1",
            bounds=(0, 1),
            doc="effectiveness of distancing",
            source="implied by the index in table 5.1 of the paper",
        ),
    },
    infected=("E", "Q", "A", "I", "J"),
    new_infections=new_infections,
)
