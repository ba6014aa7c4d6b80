"""The proof that an infection dies out for want of new people. It must hold only where a long solution agrees."""

import jax
import numpy as np
from scipy.integrate import solve_ivp

import sweep
from sweep import State
from sweep.experiment.problem import Problem, Request, Space, Span
from sweep.kernel.cell import cell_values
from sweep.kernel.steady.balance import Balance
from sweep.kernel.steady.compartments import Compartments
from sweep.kernel.steady.disease_free import disease_free
from sweep.kernel.steady.draining import drains, may_drain
from sweep.model.targets import Targets

AGES = 4
CONTACTS = np.random.default_rng(0).uniform(0.5, 1, (AGES, AGES))
IS_CHILD = np.arange(AGES) == 0
DEFAULTS = {"waning": 0.05, "fatal": 0.3, "fatal_if_young": 0.3, "births": 0.0, "fertility": 0.0, "admitted": 0.5}
START = {"S": 0.99, "E": 0.0, "A": 0.0, "I": 0.01, "H": 0.0, "R": 0.0}

# What differs from the defaults, and whether the infection then dies out.
CASES = [
    ({}, True),
    ({"waning": 0.0}, True),
    ({"fatal": 0.0, "fatal_if_young": 0.0}, False),
    ({"fatal_if_young": 0.0}, False),
    ({"admitted": 0.0}, False),
    ({"births": 1e-3}, False),
    ({"fertility": 1e-2}, False),
]


def infections(S, A, I):
    return 2 * S * (CONTACTS @ (I + A))


def rates(S, E, A, I, H, R, waning, fatal, fatal_if_young, births, fertility, admitted):
    dying = IS_CHILD * fatal_if_young + ~IS_CHILD * fatal
    return {
        "S": births + fertility * S * (1 - S) + waning * R - infections(S, A, I),
        "E": infections(S, A, I) - E,
        "A": 0.4 * E - 0.5 * A,
        "I": 0.6 * E - 0.5 * I,
        "H": admitted * 0.5 * I - H,
        "R": 0.5 * (A + (1 - admitted) * I) + (1 - dying) * H - waning * R,
    }


MODEL = sweep.Model(
    lambda t, y, p: rates(*(y[name] for name in START), *(p[name] for name in DEFAULTS)),
    {name: State(np.full(AGES, value), dims=["age"]) for name, value in START.items()},
    DEFAULTS,
    dims={"age": [f"g{k}" for k in range(AGES)]},
    infected=["E", "A", "I"],
    new_infections=lambda t, y, p: {"E": infections(y.S, y.A, y.I)},
)


def ill_in_the_end(values):
    def field(t, y):
        return np.concatenate(list(rates(*y.reshape(-1, AGES), **values).values()))

    start = np.repeat(list(START.values()), AGES)
    end = solve_ivp(field, (0, 2e4), start, method="LSODA", rtol=1e-7, atol=1e-14).y[:, -1]
    return end.reshape(-1, AGES)[3].sum()


def compartments(varying):
    targets = Targets(MODEL, {})
    space = Space(targets, {}, [targets.find(name) for name in varying])
    problem = Problem(space, Request([], [], []), Span(0, 1, np.zeros(0)))
    return problem, Compartments(problem, may_be_sparse=True)


def test_it_holds_only_without_births_and_if_every_group_loses_people():
    with jax.enable_x64(True):
        problem, parts = compartments(DEFAULTS)

        @jax.jit
        def is_proved(row):
            p = cell_values(problem, row)
            return drains(Balance(parts, disease_free(parts, p), p))

        for changes, dies_out in CASES:
            values = DEFAULTS | changes
            assert (ill_in_the_end(values) < 1e-6) == dies_out, changes
            assert bool(is_proved(np.array(list(values.values())))) == dies_out, changes


def test_it_is_compiled_for_a_model_that_loses_people():
    with jax.enable_x64(True):
        _, parts = compartments(["waning"])
        assert parts.is_sparse
        assert may_drain(parts)
