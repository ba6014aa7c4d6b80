"""The tolerance is spent where errors last, and the promise holds where it is hardest to keep."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import sweep
from sweep.kernel.trajectory.control import Controller, StepReport
from sweep.kernel.trajectory.fading_errors import destinations
from tests import textbook
from tests.support import close, flags, random_sets, solve


def latent(model):
    """By (latent state, destination), the share of the one that ends up in the other."""
    with jax.enable_x64(True):
        shares = destinations(model.equations)
    names = np.array(list(model.states))[model.equations.infected]
    found = {}
    for destination, source in np.argwhere(shares):
        found[names[source], names[destination]] = shares[destination, source]
    return found


def exact(rates, start, end, **options):
    return solve_ivp(rates, (0, end), start, "DOP853", rtol=1e-12, atol=1e-30, **options)


def stages(t, y, p):
    """Two latent stages, E and F, after which the share f falls ill (I) and the rest has no symptoms (A)."""
    new = p.beta * y.S * (y.I + y.A) / (y.S + y.E + y.F + y.I + y.A)
    onset = 0.8 * y.F
    return {"S": -new, "E": new - y.E, "F": y.E - onset, "I": p.f * onset - 0.2 * y.I, "A": (1 - p.f) * onset - y.A / 9}


STAGES = sweep.Model(
    stages, {"S": 1.0, "E": 1e-4, "F": 0, "I": 0, "A": 0}, {"beta": 0.5, "f": 0.75}, infected=list("EFIA")
)


@pytest.mark.parametrize("order", [3, 5, 8])
def test_the_controller_follows_its_formula(order):
    """Each step's error is given as a multiple of the tolerance. A rejected step is not remembered."""
    controller = Controller(first_step=1.0, longest_step=np.inf, first_switch=None, order=order)
    previous = 1.0
    with jax.enable_x64(True):
        _, memory = controller.init(None, 0.0, 10.0, None, None, None, None, None)
        for error in (0.5, 3.0, 0.02, 0.9, 1e-30, 0.3, 1e30):
            report = StepReport(jnp.asarray(error**2), jnp.asarray(np.inf))
            keep, start, end, _, memory, _ = controller.adapt_step_size(
                0.0, 1.0, None, None, None, report, None, memory
            )
            factor = 0.9 * error ** (-0.7 / order) * previous ** (0.4 / order)
            close(end - start, np.clip(factor, 0.1, 8), rtol=0.07)
            assert keep == (error < 1)
            if keep:
                previous = max(error, 2**-10)


def test_latent_states_and_where_they_end_up():
    assert latent(sweep.load_model("sveirs")) == {("E", "I"): 1}
    assert latent(sweep.load_model("sir")) == {}
    assert latent(STAGES) == {("E", "I"): 0.75, ("F", "I"): 0.75, ("E", "A"): 0.25, ("F", "A"): 0.25}


def test_an_infection_is_no_flow_even_without_a_state_for_the_susceptible():
    def field(t, y, p):
        return {"E": p.beta * (1 - y.E - y.I) * y.I - y.E / 2, "I": y.E / 2 - y.I / 5}

    assert latent(sweep.Model(field, {"E": 0.0, "I": 0.01}, {"beta": 0.19}, infected=["E", "I"])) == {("E", "I"): 1}


def test_a_state_that_is_infectious_in_some_cell_is_not_latent():
    def field(t, y, p):
        new = p.beta * y.S * (y.I + p.early * y.E)
        return {"S": -new, "E": new - y.E / 2, "I": y.E / 2 - y.I / 5}

    model = sweep.Model(field, {"S": 1.0, "E": 0.0, "I": 0.01}, {"beta": 0.5, "early": 0.0}, infected=["E", "I"])
    assert latent(model) == {}


def test_cells_whose_flows_are_not_the_defaults():
    cube = solve(STAGES, ["final_S", "final_I", "peak_A"], end=150, grid={"f": [0, 1e-9, 0.75, 1]})
    assert set(cube.solver.values) == {cube.solver.values[2]}
    for cell, f in enumerate(cube.f.values):
        p = SimpleNamespace(beta=0.5, f=f)

        def rates(t, y, p=p):
            return list(stages(t, SimpleNamespace(**dict(zip("SEFIA", y, strict=True))), p).values())

        run = exact(rates, [1, 1e-4, 0, 0, 0], 150, events=lambda t, y, rates=rates: rates(t, y)[4])
        close([cube.final_S[cell], cube.final_I[cell]], run.y[[0, 3], -1], atol=1e-6)
        close(cube.peak_A[cell], max(run.y_events[0][:, 4]), rtol=1e-5)


@pytest.mark.parametrize("end", [40, 1500])
def test_slow_flat_peaks_and_fast_ones(end):
    def rates(t, y, beta, gamma):
        S, E, I = y
        return [-beta * S * I, beta * S * I - gamma * E, gamma * E - 0.1 * I]

    def field(t, y, p):
        return dict(zip("SEI", rates(t, (y.S, y.E, y.I), p.beta, p.gamma), strict=True))

    model = sweep.Model(field, {"S": 1.0, "E": 0, "I": 1e-5}, {"beta": 0.3, "gamma": 0.5}, infected=["E", "I"])
    columns, sets = random_sets(16, beta=(0.106, 0.12) if end > 40 else (0.3, 1.5), gamma=(0.2, 1))
    cube = solve(model, ["peak_time_I", "final_E", "final_I"], end=end, scenarios=sets)
    for cell, p in enumerate(zip(*columns.values(), strict=True)):
        run = exact(rates, [1, 0, 1e-5], end, args=p, events=lambda t, y, *p: rates(t, y, *p)[2], dense_output=True)
        candidates = np.array([0, *run.t_events[0], end])
        close(cube.peak_time_I[cell], candidates[run.sol(candidates)[2].argmax()], atol=0.01)
        close([cube.final_E[cell], cube.final_I[cell]], run.y[1:, -1], atol=1e-6)


def test_errors_have_faded_by_the_end_and_by_a_switch():
    """Once nobody moves on, an error between E and I would stay."""
    model = sweep.load_model("seirs")
    _, sets = random_sets(12, beta=(1, 2), nu=(0.003, 0.03))
    frozen = [{"parameter": "gamma", "from": 120, "value": 0}]
    ends = solve(model, ["final_E"], end=120, scenarios=sets).final_E
    later = solve(model, ["final_E"], end=150, scenarios=sets, changes=frozen).final_E
    defaults = {name: float(item.value) for name, item in model.parameters.items()}

    def rates(t, y, p):
        states = SimpleNamespace(**dict(zip("SEIR", y, strict=True)))
        return list(model.field(t, states, SimpleNamespace(**p)).values())

    for cell, values in enumerate(sets.values()):
        p = defaults | values
        first = exact(rates, [0.99, 0, 0.01, 0], 120, args=(p,)).y[:, -1]
        second = exact(rates, first, 30, args=(p | {"gamma": 0},)).y[:, -1]
        close([ends[cell], later[cell]], [first[1], second[1]], atol=5e-7)  # half of the promise


@pytest.mark.parametrize(
    "capped",
    [jnp.minimum, lambda x, cap: x - jax.nn.relu(x - cap), lambda x, cap: jnp.clip(x, 0, cap)],
    ids=["minimum", "relu", "clip"],
)
def test_a_limit_on_treatment(capped):
    def rates(t, y, beta, cap, capped=min):
        S, I, T = y
        new = beta * S * (I + 0.1 * T) / 6e7
        treated = capped(0.3 * I, cap)
        return [-new, new - treated - 0.1 * I, treated - 0.1 * T]

    def field(t, y, p):
        return dict(zip("SIT", rates(t, (y.S, y.I, y.T), p.beta, p.cap, capped), strict=True))

    model = sweep.Model(field, {"S": 6e7, "I": 6e4, "T": 0}, {"beta": 0.5, "cap": 1e5}, infected=["I", "T"])
    assert latent(model) == {}
    columns, sets = random_sets(40, beta=(0.4, 1.5), cap=(1e4, 3e6))
    answers = [exact(rates, [6e7, 6e4, 1e-30], 150, args=p).y[0, -1] for p in zip(*columns.values(), strict=True)]
    close(solve(model, ["final_S"], end=150, scenarios=sets).final_S, answers, atol=1e-6 * 6e7)


def test_a_weekly_jump_needs_no_stiff_solver():
    model = textbook.scalar(lambda t, y, p: -p.k * y * jnp.where(t % 7 < 5, 1.0, 0.2), k=0.002)
    cube = solve(model, ["final_y"], end=364, grid={"k": [0.002, 0.01]}, solver={"max_step": 1})
    assert flags(cube, "solver") == ["tsit5"] * 2
    close(cube.final_y, np.exp(-cube.k * 52 * 5.4), atol=1e-6)


def test_the_index_of_a_nearly_empty_state():
    """The final size relation: S = 0.99 exp(-R0 (1 - S))."""
    cube = solve("sir", ["final_S"], end=600, grid={"beta": [0.3, 1, 2]}, sensitivity={"to": ["beta"]})
    R0 = cube.beta.values / 0.1
    S = -lambertw(-0.99 * R0 * np.exp(-R0)).real / R0
    close(cube.final_S_index[:, 0], -R0 * (1 - S) / (1 - R0 * S), rtol=1e-4)
