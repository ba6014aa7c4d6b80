"""Influenza with masks and a leaky vaccine.

The SEIRS model of Pholuang and Numpanviwat (2025) with the vaccine of Wanjala, Okongo and Ochwach (2025),
in fractions of the population.
"""

from typing import Any

import sweep
from sweep import Parameter, State

PAPER = "Pholuang and Numpanviwat (2025), table 1"


def infections(y: Any, p: Any) -> tuple[Any, Any]:
    """Of the susceptible, and of the vaccinated."""
    force = (1 - p.phi) * p.beta * y.I
    return force * y.S, (1 - p.theta) * force * y.V


def new_infections(t: Any, y: Any, p: Any) -> dict[str, Any]:
    return {"E": sum(infections(y, p))}


def field(t: Any, y: Any, p: Any) -> dict[str, Any]:
    direct, breakthrough = infections(y, p)
    return {
        "S": p.alpha - direct + p.nu * (y.R + y.V) - (p.alpha + p.delta) * y.S,
        "V": p.delta * y.S - breakthrough - (p.nu + p.alpha) * y.V,
        "E": direct + breakthrough - (p.gamma + p.alpha) * y.E,
        "I": p.gamma * y.E - (p.sigma + p.alpha) * y.I,
        "R": p.sigma * y.I - (p.nu + p.alpha) * y.R,
    }


model = sweep.Model(
    field,
    initial={
        "S": State(0.99, unit="1", doc="susceptible"),
        "V": State(0.0, unit="1", doc="vaccinated"),
        "E": State(0.0, unit="1", doc="exposed"),
        "I": State(0.01, unit="1", doc="infectious"),
        "R": State(0.0, unit="1", doc="recovered"),
    },
    parameters={
        "alpha": Parameter(2.615e-5, unit="1/day", bounds=(0, None), doc="birth and death rate", source=PAPER),
        "delta": Parameter(1.831e-4, unit="1/day", bounds=(0, None), doc="vaccination rate", source=PAPER),
        "phi": Parameter(0.194, unit="1", bounds=(0, 1), doc="transmission prevented by masks", source=PAPER),
        "beta": Parameter(0.5, unit="1/day", bounds=(0, None), doc="transmission rate", source=PAPER),
        "gamma": Parameter(0.5, unit="1/day", bounds=(0, None), doc="rate of becoming infectious", source=PAPER),
        "sigma": Parameter(0.071, unit="1/day", bounds=(0, None), doc="recovery rate", source=PAPER),
        "nu": Parameter(0.003, unit="1/day", bounds=(0, None), doc="rate of losing immunity", source=PAPER),
        "theta": Parameter(
            0.8, unit="1", bounds=(0, 1), doc="vaccine efficacy", source="Wanjala et al. (2025), table 2.1"
        ),
    },
    infected=("E", "I"),
    new_infections=new_infections,
)
