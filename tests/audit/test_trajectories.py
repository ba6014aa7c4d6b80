"""The audit's own integration against closed forms, and the wrong values that it must catch."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import lambertw

import sweep
from tests import textbook
from tests.audit.judging import Judge, failed


def test_every_kind_of_output_of_a_tiny_state():
    def equations(t, y, p):
        return {"N": 0.0, "A": -p.k * y.A, "B": p.k * (1e-20 * y.A - y.B)}, {}

    k, times = np.array([0.5, 1.0]), np.arange(11.0)
    level = 0.2e-20
    judge = Judge(
        textbook.model(equations, {"N": 0.0, "A": 1.0, "B": 0.0}, {"k": 1.0}, ["A"]),
        grid={"k": k},
        time={"end": 10},
        outputs={
            "values": ["peak_B", "peak_time_B", "total_B", "time_above_B", "min_A", "final_A"],
            "series": ["A"],
            "levels": {"B": level},
        },
        sensitivity={"of": ["peak_time_B", "final_A"], "to": ["k", "initial_A"]},
    )
    # B = 1e-20 k t exp(-k t)
    right = {
        "peak_B": [1e-20 / np.e] * 2,
        "peak_time_B": 1 / k,
        "peak_time_B_index": [[-1, 0]] * 2,
        "total_B": 1e-20 * (1 - (1 + 10 * k) * np.exp(-10 * k)) / k,
        "time_above_B": (lambertw(-0.2) - lambertw(-0.2, -1)).real / k,
        "min_A": np.exp(-10 * k),
        "final_A": np.exp(-10 * k),
        "final_A_index": np.column_stack([-10 * k, [1, 1]]),
        "A": np.exp(-k[:, None] * times),
    }
    judge.confirms(right)
    assert judge.catches(right, "peak_B", 0, 2e-19) == "engine"
    assert judge.catches(right, "total_B", 1, right["total_B"][1] * (1 + 3e-5)) == "tolerance"
    judge.catches(right, "peak_time_B", 1, 1.02)
    judge.catches(right, "time_above_B", 0, right["time_above_B"][0] + 0.02)
    judge.catches(right, "min_A", 1, 0)
    judge.catches(right, "final_A", 0, np.nan)
    judge.catches(right, "final_A_index", 0, [-5, 1.001])
    judge.catches(right, "A", 1, right["A"][1] + 3e-6 * (times == 4))


def test_changes_tables_and_pulses_at_times_that_differ_between_cells():
    def equations(t, y, p):
        return {"A": -p.k * y.A, "B": 0.0}, {}

    day = np.array([0.0, 2.5, 4, 20])
    judge = Judge(
        textbook.model(equations, {"A": 1.0, "B": 0.0}, {"k": 0.1}, ["A"]),
        extra_parameters={"day": 1},
        grid={"day": day},
        time={"end": 10},
        changes=[
            {"parameter": "k", "from": 6, "until": 8, "value": 0},
            {"parameter": "k", "scale": {"times": [0, 4], "values": [0, 1], "interpolate": "linear"}},
        ],
        pulses=[{"at": "day", "every": 3, "from": "A", "to": "B", "fraction": 0.5}],
        outputs={"values": ["final_A"]},
    )
    right = {"final_A": np.exp(-0.6) * 0.5 ** np.array([4, 3, 2, 0])}
    judge.confirms(right)
    judge.catches(right, "final_A", 2, right["final_A"][2] / 2)  # as if the pulse at the very end had fired


def test_a_weekly_pulse_that_is_briefer_than_any_step():
    model = textbook.scalar(lambda t, y, p: jnp.where((t + 5) % 7 < p.width, -0.01 / p.width, 0.0) * y, width=1.0)
    judge = Judge(model, grid={"width": [1, 1e-3]}, time={"end": 100}, outputs={"values": ["final_y"]})
    right = {"final_y": [np.exp(-0.14)] * 2}
    judge.confirms(right)
    assert judge.catches(right, "final_y", 1, 1) == "max_step"


def test_an_infection_returns_from_below_the_smallest_float():
    def equations(t, y, p):
        return {"clock": 1.0, "I": (y.clock - p.turn) * y.I}, {}

    model = textbook.model(equations, {"clock": 0.0, "I": 1.0}, {"turn": 40.0}, ["I"])  # down to 1e-347
    judge = Judge(model, time={"end": 80}, outputs={"values": ["final_I"]})
    judge.confirms({"final_I": [1]})
    judge.catches({"final_I": [1]}, "final_I", 0, 0)


def test_an_infection_that_decays_for_a_million_generations_is_checked():
    def equations(t, y, p):
        return {"E": 0.5 * y.I - y.E, "I": y.E - y.I}, {}

    model = textbook.model(equations, {"E": 1.0, "I": 0.0}, {"unused": 1.0}, ["E", "I"])
    Judge(model, time={"end": 2e6}, outputs={"values": ["total_I"]}).confirms({"total_I": [2]})


def test_a_stiff_cell_is_checked_and_the_time_of_a_plateau_is_not():
    model = textbook.scalar(lambda t, y, p: p.k * (2 - y), k=1.0)
    judge = Judge(model, grid={"k": [1, 1e7]}, time={"end": 100}, outputs={"values": ["total_y", "peak_time_y"]})
    entries = judge({"total_y": [199, 200 - 1e-7], "peak_time_y": [61.3, 17.7]})
    assert failed(entries) == []
    assert (entries["total_y"]["checked"], entries["peak_time_y"]["unchecked"]) == (2, 2)
    assert failed(judge({"total_y": [199, 200.01], "peak_time_y": [61.3, 17.7]})) == ["total_y"]


def test_a_solution_that_slides_along_a_switch_ends_as_not_checked():
    model = textbook.scalar(lambda t, y, p: jnp.where(y > p.level, -1.0, 1.0), level=0.5)
    entry = Judge(model, time={"end": 10}, outputs={"values": ["final_y"]})({"final_y": [7]})["final_y"]
    assert (entry["checked"], entry["unchecked"], entry["error"]) == (0, 1, 0)


def test_a_brief_pulse_is_found_inside_functions_with_derivatives_of_their_own():
    def tent(t, y, p):
        return jax.nn.relu(t - 50) - 2 * jax.nn.relu(t - 50 - p.width) + jax.nn.relu(t - 50 - 2 * p.width)

    model = textbook.scalar(lambda t, y, p: tent(t, y, p) / p.width**2, width=2.0**-10)
    Judge(model, time={"end": 100}, outputs={"values": ["final_y"]}).confirms({"final_y": [2]})


@pytest.mark.parametrize("fastest", [1.0, 1e6])
def test_a_large_model_is_checked_whether_or_not_it_is_stiff(fastest):
    size = 120
    rates = np.geomspace(0.1, fastest, size)
    # Each state moves towards the mean of all at a rate of its own.
    matrix = rates[:, None] * (1 / size - np.eye(size))
    start = np.linspace(1, 2, size)
    model = sweep.Model(
        lambda t, y, p: {"y": matrix @ y.y}, {"y": sweep.State(start, dims=["k"])}, dims={"k": list(range(size))}
    )
    judge = Judge(model, time={"end": 3}, outputs={"values": ["final_y"]})
    results = {"final_y": [expm(3 * matrix) @ start]}
    judge.confirms(results)
    if fastest == 1:
        judge.catches(results, "final_y", 0, 1.001 * results["final_y"][0])
