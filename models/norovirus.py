"""Norovirus in a country's age groups, with hygiene, a leaky vaccine, carriers and hospitals, in head counts.

The ill go on to shed the virus as carriers, as do those who never fall ill. Immunity wanes within a year or so. Whoever
dies is replaced by a susceptible of the same age, so that each group keeps its size and D only counts.

The values are illustrative. `model` has 16 groups of five years, and `in_groups` makes it with any other number.
"""

from typing import Any

import numpy as np

import sweep
from sweep import Observable, Parameter, State

AGE = ("age",)
POPULATION = 6e6
OLDEST = 80.0  # years
GENERATION = 29.0  # years between parents and their children
DAILY_CONTACTS = 11.0  # of the average person
ILL_AT_FIRST = 2e-4  # share of each group


def infections(y: Any, p: Any) -> tuple[Any, Any]:
    """Of the susceptible, and of the vaccinated."""
    prevalence = (y.I + p.shedding * y.C) / p.population
    force = p.beta * (1 - p.hygiene) * (p.contacts @ prevalence)
    return force * y.S, (1 - p.efficacy) * force * y.V


def new_infections(t: Any, y: Any, p: Any) -> dict[str, Any]:
    direct, breakthrough = infections(y, p)
    return {"E": direct + breakthrough}


def field(t: Any, y: Any, p: Any) -> dict[str, Any]:
    direct, breakthrough = infections(y, p)
    vaccinations = p.uptake * p.priority * y.S
    onsets = p.onset * y.E
    illnesses_ending = p.recovery * y.I
    admissions = p.severity * illnesses_ending
    stays_ending = p.discharge * y.H
    deaths = p.fatality * stays_ending
    return {
        "S": p.waning * (y.V + y.R) + deaths - direct - vaccinations,
        "V": vaccinations - breakthrough - p.waning * y.V,
        "E": direct + breakthrough - onsets,
        "I": p.symptomatic * onsets - illnesses_ending,
        "C": (1 - p.symptomatic) * onsets + illnesses_ending - admissions - p.clearance * y.C,
        "H": admissions - stays_ending,
        "R": p.clearance * y.C + stays_ending - deaths - p.waning * y.R,
        "D": deaths,
    }


def in_hospital(t: Any, y: Any, p: Any) -> Any:
    return y.H.sum()


def dead(t: Any, y: Any, p: Any) -> Any:
    return y.D.sum()


def contact_matrix(ages: np.ndarray, population: np.ndarray) -> np.ndarray:
    """Daily contacts of one person in the row's group with the column's group. Both sides count the same meetings."""
    gap = abs(ages[:, None] - ages)
    with_peers = 5 * np.exp(-((gap / 7) ** 2))
    with_family = 1.5 * np.exp(-(((gap - GENERATION) / 8) ** 2))
    with_anybody = 0.6
    contacts = (with_peers + with_family + with_anybody) * population
    mean = np.average(contacts.sum(axis=1), weights=population)
    return contacts * DAILY_CONTACTS / mean


def rate(value: Any, doc: str, dims: tuple[str, ...] = ()) -> Parameter:
    return Parameter(value, dims=dims, unit="1/day", bounds=(0, None), doc=doc, source="illustrative")


def share(value: Any, doc: str, dims: tuple[str, ...] = ()) -> Parameter:
    return Parameter(value, dims=dims, unit="1", bounds=(0, 1), doc=doc, source="illustrative")


def people(value: Any, doc: str) -> State:
    return State(value, dims=AGE, unit="count", doc=doc)


def in_groups(count: int) -> sweep.Model:
    """The model with `count` age groups of equal width, and so with 8 × `count` states."""
    width = OLDEST / count
    youngest = width * np.arange(count)
    ages = youngest + width / 2

    surviving = 1 / (1 + np.exp((ages - 70) / 9))
    population = POPULATION * surviving / surviving.sum()
    infancy = np.exp(-ages / 6)
    old_age = np.exp((ages - OLDEST) / 12)

    return sweep.Model(
        field,
        dims={"age": [f"{age:g}-{age + width:g}" for age in youngest]},
        initial={
            "S": people((1 - ILL_AT_FIRST) * population, "susceptible"),
            "V": people(0, "vaccinated"),
            "E": people(0, "incubating"),
            "I": people(ILL_AT_FIRST * population, "ill"),
            "C": people(0, "carriers, who shed without symptoms"),
            "H": people(0, "in hospital"),
            "R": people(0, "immune"),
            "D": people(0, "deaths so far"),
        },
        parameters={
            "beta": share(0.09, "chance that a contact with an ill person transmits"),
            "hygiene": share(0.25, "transmission prevented by washing and cleaning"),
            "uptake": rate(0.002, "vaccination rate at a priority of 1"),
            "efficacy": share(0.7, "vaccine efficacy"),
            "shedding": share(0.2, "infectiousness of a carrier, against an ill person's"),
            "onset": rate(0.55, "rate of becoming infectious"),
            "recovery": rate(0.3, "rate at which illness ends"),
            "clearance": rate(0.14, "rate at which shedding ends"),
            "discharge": rate(0.18, "rate of leaving hospital"),
            "waning": rate(0.0035, "rate of losing immunity"),
            "priority": share(0.4 + 0.6 * np.maximum(infancy, old_age), "priority for the vaccine", AGE),
            "symptomatic": share(0.55 + 0.3 * infancy + 0.25 * old_age, "share of infections that cause illness", AGE),
            "severity": share(0.002 + 0.02 * infancy + 0.05 * old_age, "share of the ill who go to hospital", AGE),
            "fatality": share(0.002 + 0.08 * old_age, "share of those in hospital who die", AGE),
            "population": Parameter(
                population, dims=AGE, unit="count", bounds=(0, None), doc="size of the group", source="illustrative"
            ),
            "contacts": rate(
                contact_matrix(ages, population),
                "contacts of one person in the row's group with the column's group",
                ("age", "age"),
            ),
        },
        infected=("E", "I", "C"),
        new_infections=new_infections,
        observables={
            "beds": Observable(in_hospital, unit="count", doc="people in hospital"),
            "deaths": Observable(dead, unit="count", doc="deaths so far, at all ages"),
        },
    )


model = in_groups(16)
