"""The sparse first tries of large models, against NumPy and SciPy. What they cannot settle they must hand on."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from sweep import Parameter, State
from sweep.base.status import Regime, Status
from sweep.evaluator import Evaluator
from sweep.experiment.kinds import KINDS
from sweep.experiment.problem import Output, Problem, Request, Space, Span
from sweep.model.targets import Targets
from tests.support import close, flags, scenarios, solve

PATCHES = 14
PEOPLE = np.geomspace(1e6, 1e3, PATCHES)
RISK = np.random.default_rng(0).uniform(0.6, 1.4, PATCHES)
NEXT = np.roll(np.eye(PATCHES), 1, axis=0)
JOURNEYS = (NEXT + NEXT.T) * np.minimum.outer(PEOPLE, PEOPLE)
TRAVEL = (JOURNEYS - np.diag(JOURNEYS.sum(axis=0))) / PEOPLE  # it keeps each patch at its size


def ring_rates(S, I, R, beta, gamma, waning, travel):
    cases = beta * RISK * S * I / (S + I + R)
    return {
        "S": waning * R - cases + travel * (TRAVEL @ S),
        "I": cases - gamma * I + travel * (TRAVEL @ I),
        "R": gamma * I - waning * R + travel * (TRAVEL @ R),
    }


RING_START = {"S": 0.999 * PEOPLE, "I": 0.001 * PEOPLE, "R": 0 * PEOPLE}
RING = sweep.Model(
    lambda t, y, p: ring_rates(y.S, y.I, y.R, p.beta, p.gamma, p.waning, p.travel),
    {name: State(value, dims=["patch"]) for name, value in RING_START.items()},
    {"beta": 0.4, "gamma": 0.2, "waning": 0.02, "travel": 0.01},
    dims={"patch": [f"p{k}" for k in range(PATCHES)]},
    infected=["I"],
    new_infections=lambda t, y, p: {"I": p.beta * RISK * y.S * y.I / (y.S + y.I + y.R)},
    observables={"ill": lambda t, y, p: y.I.sum()},
)


def ring_solution(end, *parameters):
    """S, I and R by patch, and then the integral of all I."""

    def rates(t, y):
        by_state = y[:-1].reshape(3, PATCHES)
        return np.concatenate([*ring_rates(*by_state, *parameters).values(), [by_state[1].sum()]])

    start = np.concatenate([*RING_START.values(), [0]])
    return solve_ivp(rates, (0, end), start, method="LSODA", rtol=1e-11, atol=1e-9).y[:, -1]


def ring_number(beta, gamma, travel):
    stays = np.linalg.inv(gamma * np.eye(PATCHES) - travel * TRAVEL)
    return dominant_eigenvalue(beta * RISK[:, None] * stays)


def dominant_eigenvalue(matrix):
    return np.linalg.eigvals(matrix).real.max()


def differences(function, x, step=1e-5):
    """The gradient by central differences, with steps in proportion to x."""
    moves = step * np.diag(x)
    return [(function(x + move) - function(x - move)) / (2 * move.sum()) for move in moves]


def first_try(model, outputs, inputs, rows, directions=()):
    """The results of the one stage's first try alone. `outputs` are pairs of a kind and a subject."""
    targets = Targets(model, {})
    wanted = [Output(kind, KINDS[kind], targets.find(of) if kind == "critical" else of) for kind, of in outputs]
    moved = [element for name in directions for element in targets.elements(targets.whole(name))]
    differentiated = [output.name for output in wanted if moved and output.name != "regime"]
    space = Space(targets, {}, [targets.find(name) for name in inputs])
    evaluator = Evaluator(Problem(space, Request(wanted, differentiated, moved), Span(0, 1, np.zeros(0))), "simd")
    (stage,) = evaluator.stages
    return evaluator.compiled(stage).run(np.array(rows, float).T.copy())


def test_r0_of_patches_however_loosely_they_are_coupled():
    rows = np.array([[0.4, 0.2, travel] for travel in (1e-6, 1e-3, 1.0)] + [[0.4, 0.0, 1e-3], [0.4, 0.2, 0.0]])
    names = ["beta", "gamma", "travel"]
    found = first_try(RING, [("R0", None)], names, rows, directions=names)
    for k, row in enumerate(rows[:3]):
        close(found["R0"][k], ring_number(*row), rtol=1e-12)
        close(found["R0_derivative"][k], differences(lambda x: ring_number(*x), row, step=1e-4), rtol=2e-6)
    assert found["status"][:3].tolist() == [Status.ok] * 3
    assert found["status"][3] == Status.r0_undefined  # nobody recovers
    assert found["status"][4] == Status.search_failed  # without travel, each patch has a total of its own


@pytest.mark.slow
def test_the_second_try_takes_the_cells_with_other_totals():
    cube = solve(RING, ["R0"], backend="auto", scenarios=scenarios({"travel": 0.0}, {"travel": 0.1}, {"gamma": 0.0}))
    assert flags(cube) == ["ok", "ok", "r0_undefined"]
    close(cube["R0"][:2], [2 * RISK.max(), ring_number(0.4, 0.2, 0.1)], rtol=1e-12)


@pytest.mark.slow
def test_endemic_state_of_patches():
    rows = np.array([[0.4, 1e-4], [0.9, 0.3], [0.1, 0.01]])
    outputs = [("endemic", "ill"), ("regime", None)]
    found = first_try(RING, outputs, ["beta", "travel"], rows, directions=["beta"])
    assert found["regime"].tolist() == [Regime.endemic, Regime.endemic, Regime.disease_free]
    assert found["status"].tolist() == [Status.ok, Status.ok, Status.no_endemic_state]
    for k, (beta, travel) in enumerate(rows[:2]):

        def ill(x, travel=travel):
            return ring_solution(2e4, x[0], 0.2, 0.02, travel)[PATCHES : 2 * PATCHES].sum()

        close(found["endemic"][k], ill([beta]), rtol=1e-8)
        close(found["endemic_derivative"][k], differences(ill, np.array([beta]), step=1e-4), rtol=1e-5)


@pytest.mark.slow
def test_stiff_travel_with_a_running_total():
    cube = solve(RING, ["final_I", "total_ill"], end=60, parameters={"travel": 1e5}, solver={"method": "kvaerno5"})
    expected = ring_solution(60, 0.4, 0.2, 0.02, 1e5)
    assert flags(cube) == ["ok"]
    close(cube["final_I"], expected[PATCHES : 2 * PATCHES], rtol=1e-5)
    close(cube["total_ill"], expected[-1], rtol=1e-5)


AGES = 5
SIZES = np.linspace(3, 1, AGES)
CONTACTS = np.random.default_rng(1).uniform(0.2, 1, (AGES, AGES))


def strain_infections(t, y, p):
    exposed = y.S + 0.3 * y.V
    return {"A": p.a * exposed * (p.contacts @ y.A), "B": p.b * exposed * (p.contacts @ y.B)}


def strain_rates(t, y, p):
    new = strain_infections(t, y, p)
    force = p.contacts @ (p.a * y.A + p.b * y.B)
    return {
        "S": y.A + y.B + 0.01 * y.V - (force + p.uptake + p.mu) * y.S,
        "V": p.uptake * y.S - (0.3 * force + 0.01 + p.mu) * y.V,
        "A": new["A"] - y.A,
        "B": new["B"] - y.B,
    }


STRAINS = sweep.Model(
    strain_rates,
    {name: State(share * SIZES, dims=["age"]) for name, share in {"S": 0.9, "V": 0, "A": 0.05, "B": 0.05}.items()},
    {"a": 0.5, "b": 0.4, "uptake": 0.02, "mu": 0.0, "contacts": Parameter(CONTACTS, dims=["age", "age"])},
    dims={"age": [f"g{k}" for k in range(AGES)]},
    infected=["A", "B"],
    new_infections=strain_infections,
)


def strain_number(x):
    """Of a, b, uptake and then the contacts."""
    vaccinated = x[2] / (x[2] + 0.01)
    exposed = SIZES * (1 - 0.7 * vaccinated)
    return max(x[:2]) * dominant_eigenvalue(exposed[:, None] * x[3:].reshape(AGES, AGES))


def test_indices_to_every_contact_at_a_tie_of_strains_and_to_what_breaks_a_total():
    directions = ["mu", "a", "b", "uptake", "contacts"]
    found = first_try(STRAINS, [("R0", None)], ["a", "b", "mu"], [[0.5, 0.4, 0], [0.4, 0.4, 0], [0, 0, 0]], directions)
    assert found["status"].tolist() == [Status.ok] * 3
    assert np.isnan(found["R0_derivative"][:, 0]).all()

    apart = np.array([0.5, 0.4, 0.02, *CONTACTS.ravel()])
    close(found["R0"][0], strain_number(apart), rtol=1e-13)
    close(found["R0_derivative"][0, 1:], differences(strain_number, apart), rtol=1e-7, atol=1e-12)
    close(found["R0_index"][0, 4:].sum(), 1, rtol=1e-12)

    tied = np.array([0.4, *apart[1:]])
    assert np.isnan(found["R0_derivative"][1, 1:3]).all()
    close(found["R0_derivative"][1, 3:], differences(strain_number, tied)[2:], rtol=1e-7)
    assert found["R0"][2] == 0


def test_a_critical_value_and_the_disease_free_state_in_forward_mode():
    outputs = [("critical", "uptake"), ("dfe", "V"), ("R0", None)]
    found = first_try(STRAINS, outputs, ["a", "b"], [[0.3, 0.1]], directions=["a", "uptake"])
    assert found["status"].tolist() == [Status.ok]
    number = strain_number(np.array([0.3, 0.1, 0.0, *CONTACTS.ravel()]))

    def critical(a):
        vaccinated = (1 - 0.3 / (a[0] * number)) / 0.7
        return 0.01 * vaccinated / (1 - vaccinated)

    close(found["critical"], critical([0.3]), rtol=1e-10)
    close(found["critical_derivative"][0], [*differences(critical, np.array([0.3])), 0], rtol=1e-7, atol=1e-12)
    close(found["dfe"][0], SIZES * 2 / 3, rtol=1e-13)
    close(found["dfe_index"][0], np.tile([0, 1 / 3], (AGES, 1)), atol=1e-13)
    close(found["R0_index"][0, 0], 1, rtol=1e-12)


STAGES = 20


def chain_rates(t, y, p):
    """Immunity lasts for a nearly fixed time, which makes the epidemic recur."""
    cases = p.beta * y.S * y.I
    waning = STAGES / p.duration * y.R
    return {"S": waning[-1] - cases, "I": cases - y.I, "R": jnp.concatenate([y.I[None], waning[:-1]]) - waning}


@pytest.mark.slow
def test_a_chain_oscillates_where_its_eigenvalues_say():
    model = sweep.Model(
        chain_rates,
        {"S": 0.99, "I": 0.01, "R": State(np.zeros(STAGES), dims=["stage"])},
        {"beta": 3.0, "duration": 10.0},
        dims={"stage": [str(k) for k in range(STAGES)]},
        infected=["I"],
        new_infections=lambda t, y, p: {"I": p.beta * y.S * y.I},
    )
    rows = [(beta, duration) for beta in (1.2, 3.0, 8.0) for duration in (1.0, 5.0, 10.0, 50.0)]
    found = first_try(model, [("endemic", "I"), ("regime", None)], ["beta", "duration"], rows)

    regimes = []
    for k, (beta, duration) in enumerate(rows):
        ill = (1 - 1 / beta) / (1 + duration)
        close(found["endemic"][k], ill, rtol=1e-10)
        slopes = STAGES / duration * (np.eye(STAGES + 1, k=-1) - np.eye(STAGES + 1))  # of I and R, with S = 1 - those
        slopes[0] = -beta * ill
        slopes[1, 0] = 1
        regimes.append(Regime.endemic if dominant_eigenvalue(slopes) < 0 else Regime.oscillating)
    assert found["regime"].tolist() == regimes
    assert set(regimes) == {Regime.endemic, Regime.oscillating}
