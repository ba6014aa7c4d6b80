"""The shipped model of many age groups, against its equations in docs/models.md, solved by NumPy and SciPy."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from models.norovirus import in_groups
from tests.support import close, scenarios, solve

SETS = ({}, {"beta": 0.2, "hygiene": 0.0}, {"uptake": 0.05, "efficacy": 0.95})


def values_of(model, changes):
    defaults = {name: np.asarray(parameter.value) for name, parameter in model.parameters.items()}
    return SimpleNamespace(**(defaults | changes))


def rates(t, y, p):
    S, V, E, I, C, H, R, _ = y.reshape(8, -1)
    force = p.beta * (1 - p.hygiene) * p.contacts @ ((I + p.shedding * C) / p.population)
    return np.concatenate(
        [
            p.waning * (V + R) + p.fatality * p.discharge * H - (force + p.uptake * p.priority) * S,
            p.uptake * p.priority * S - ((1 - p.efficacy) * force + p.waning) * V,
            force * (S + (1 - p.efficacy) * V) - p.onset * E,
            p.symptomatic * p.onset * E - p.recovery * I,
            (1 - p.symptomatic) * p.onset * E + (1 - p.severity) * p.recovery * I - p.clearance * C,
            p.severity * p.recovery * I - p.discharge * H,
            p.clearance * C + (1 - p.fatality) * p.discharge * H - p.waning * R,
            p.fatality * p.discharge * H,
        ]
    )


def peak_beds_and_deaths(p):
    def beds_turn(t, y, p):
        return rates(t, y, p).reshape(8, -1)[5].sum()

    start = np.outer([0.9998, 0, 0, 0.0002, 0, 0, 0, 0], p.population)
    run = solve_ivp(rates, (0, 365), start.ravel(), "DOP853", args=(p,), events=beds_turn, rtol=1e-10, atol=1e-10)
    beds_at_turns = [y.reshape(8, -1)[5].sum() for y in run.y_events[0]]
    return max(beds_at_turns), run.y[:, -1].reshape(8, -1)[7].sum()


def reproduction_number(p):
    vaccinated = p.uptake * p.priority / (p.uptake * p.priority + p.waning)
    infectious_days = p.symptomatic / p.recovery + p.shedding * (1 - p.symptomatic * p.severity) / p.clearance
    matrix = p.beta * (1 - p.hygiene) * (1 - p.efficacy * vaccinated)[:, None] * p.contacts * infectious_days
    return max(abs(np.linalg.eigvals(matrix)))


@pytest.mark.parametrize("groups", [3, pytest.param(16, marks=pytest.mark.slow)])
def test_beds_and_deaths(groups):
    model = in_groups(groups)
    cube = solve(model, ["peak_beds", "final_deaths"], end=365, scenarios=scenarios(*SETS))
    beds, deaths = np.transpose([peak_beds_and_deaths(values_of(model, changes)) for changes in SETS])
    close(cube.peak_beds, beds, rtol=1e-5)
    close(cube.final_deaths, deaths, rtol=1e-5)


def test_r0():
    model = in_groups(2)
    cube = solve(model, ["R0"], scenarios=scenarios(*SETS))
    close(cube.R0, [reproduction_number(values_of(model, changes)) for changes in SETS], rtol=1e-9)


def test_the_built_in_model_has_the_documented_values():
    p = values_of(sweep.load_model("norovirus"), {})
    assert p.contacts.shape == (16, 16)
    close(reproduction_number(p), 2.16563, atol=5e-6)
    close(peak_beds_and_deaths(p), [4850.19, 677.07], atol=0.005)


@pytest.mark.parametrize("groups", [1, 16, 100])
def test_any_number_of_groups_describes_one_country(groups):
    p = values_of(in_groups(groups), {})
    meetings = p.population[:, None] * p.contacts
    close(p.population.sum(), 6e6, rtol=1e-12)
    close(meetings, meetings.T, rtol=1e-12)
    close(meetings.sum(), 11 * 6e6, rtol=1e-12)
