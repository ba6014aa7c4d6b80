"""A model's events, against closed forms and SciPy."""

import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from sweep import Event
from tests.kernel.events import at_times, highest, with_indices
from tests.support import close, flags, random_sets, scenarios, solve

END = 120
CAMPAIGN = {"beta": 0.5, "cap": 0.05, "share": 0.4, "day": 12.0, "gap": 25.0}


def campaigns():
    """Isolation whenever I passes a cap, which then rises; and vaccinations that each book the next."""

    def new(t, y, p):
        return {"I": p.beta * y.S * y.I}

    def field(t, y, p):
        return {"S": -new(t, y, p)["I"], "I": new(t, y, p)["I"] - 0.1 * y.I}

    events = {
        "isolate": Event(
            lambda t, y, p: p.cap < y.I,
            lambda t, y, p: {"I": p.share * y.I, "cap": p.cap * (1 + y.S), "beta": p.beta * (1 - t / 500)},
        ),
        "vaccinate": Event(lambda t, y, p: t >= p.day, lambda t, y, p: {"S": 0.9 * y.S, "day": t + p.gap}),
    }
    return sweep.Model(field, {"S": 0.999, "I": 0.001}, CAMPAIGN, infected=["I"], new_infections=new, events=events)


def campaign_pieces(beta, cap, share, day, gap):
    t, y, pieces = 0.0, [0.999, 0.001, 0.0], []
    while t < END:

        def rates(t, y, beta=beta):
            return [-beta * y[0] * y[1], beta * y[0] * y[1] - 0.1 * y[1], beta * y[0] * y[1]]

        def reaches(t, y, cap=cap):
            return y[1] - cap

        reaches.terminal = True
        piece = solve_ivp(
            rates, (t, min(day, END)), y, "DOP853", events=reaches, rtol=1e-12, atol=1e-16, dense_output=True
        )
        pieces.append(piece)
        t, y = piece.t[-1], piece.y[:, -1].copy()
        if piece.status == 1:
            y[1], cap, beta = share * y[1], cap * (1 + y[0]), beta * (1 - t / 500)
        else:
            y[0], day = 0.9 * y[0], t + gap
    return pieces


def campaign_summaries(**values):
    pieces = campaign_pieces(**values)
    return [highest(pieces, 1), pieces[-1].y[2, -1], at_times(pieces, [60])[1, 0]]


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "method"), [("simd", "tsit5"), ("xla", "tsit5"), ("simd", "kvaerno5")])
def test_events_by_state_and_by_time_and_their_derivatives(backend, method):
    columns, sets = random_sets(5, beta=(0.4, 0.8), cap=(0.02, 0.06), share=(0.2, 0.7), day=(5, 20), gap=(15, 40))
    sections = {"scenarios": sets, "sensitivity": {"to": list(CAMPAIGN)}, "solver": {"method": method}}
    cube = solve(campaigns(), ["peak_I", "total_incidence"], ["I"], end=END, every=10, backend=backend, **sections)
    assert flags(cube) == ["ok"] * 5
    for k in range(5):
        values = {name: column[k] for name, column in columns.items()}
        expected, indices = with_indices(campaign_summaries, values, list(CAMPAIGN))
        cell = cube.isel(scenario=k)
        close([cell.peak_I, cell.total_incidence], expected[:2], rtol=1e-5)
        close(cell.I, at_times(campaign_pieces(**values), cube.time.values)[1], atol=1e-6)
        found = [cell.peak_I_index, cell.total_incidence_index, cell.I_index.sel(time=60)]
        close(found, indices, rtol=1e-4, atol=1e-4)


def counting(conditions, parameters, rates, starts, events=None, at_start=()):
    """A model in which each of the conditions adds 1 to a state of its own name."""
    events = dict(events or {})
    for name, when in conditions.items():
        events[name] = Event(when, lambda t, y, p, name=name: {name: y[name] + 1}, at_start=name in at_start)
    zeros = dict.fromkeys(conditions, 0.0)
    return sweep.Model(lambda t, y, p: zeros | rates(t, y, p), zeros | starts, parameters, events=events)


@pytest.mark.slow
def test_the_moments_at_which_conditions_turn():
    conditions = {
        "on": lambda t, y, p: t >= 2,
        "after": lambda t, y, p: t > 2,
        "on_end": lambda t, y, p: t >= 6,
        "after_end": lambda t, y, p: t > 6,
        "on_start": lambda t, y, p: t >= 0,
        "after_start": lambda t, y, p: t > 0,
        "armed": lambda t, y, p: t >= 0,
        "level": lambda t, y, p: y.x >= 1,
        "above": lambda t, y, p: y.x > 1,
        "weekly": lambda t, y, p: t % 3 < 1,
        "wave": lambda t, y, p: jnp.sin(2 * t) > 0,
        "rounded": lambda t, y, p: jnp.floor(y.x / 2.25) == 2,
        "pulsed": lambda t, y, p: y.dosed > 0.5,
        "changed": lambda t, y, p: p.k > 1,
        "glided": lambda t, y, p: p.ramp > 0.8,
        "chained": lambda t, y, p: y.on > 0.5,
    }
    swaps = {
        "first": Event(lambda t, y, p: t >= 1, lambda t, y, p: {"a": y.b, "k": 0.75}),
        "second": Event(lambda t, y, p: 2 * t >= 2, lambda t, y, p: {"b": y.a, "k": 0.5}),
        "third": Event(lambda t, y, p: y.x > 4.5, lambda t, y, p: {"a": y.b}),
        "fourth": Event(lambda t, y, p: -3 * y.x < -13.5, lambda t, y, p: {"b": y.a}),
    }
    starts = {"x": 1.0, "dosed": 0.0, "a": 1.0, "b": 2.0, "sum_k": 0.0}

    def rates(t, y, p):
        return {"x": 1.0, "dosed": 0.0, "a": 0.0, "b": 0.0, "sum_k": p.k}

    model = counting(conditions, {"k": 0.0, "ramp": 0.0}, rates, starts, swaps, at_start=["armed"])
    sections = {
        "pulses": [{"to": "dosed", "amount": 1, "at": 3}],
        "changes": [
            {"parameter": "k", "scale": 4, "from": 4},
            {"parameter": "ramp", "value": {"times": [0, 10], "values": [0, 1.7], "interpolate": "linear"}},
        ],
    }
    cube = solve(model, ["final_on_end", "peak_on_end"], [*conditions, "a", "b", "sum_k"], end=6, **sections)
    assert flags(cube) == ["ok"]
    expected = {
        "on": [0, 0, 1, 1, 1, 1, 1],
        "after": [0, 0, 0, 1, 1, 1, 1],
        "on_end": [0, 0, 0, 0, 0, 0, 1],
        "after_end": [0] * 7,
        "on_start": [0] * 7,
        "after_start": [0, 1, 1, 1, 1, 1, 1],
        "armed": [1] * 7,
        "level": [0] * 7,
        "above": [0, 1, 1, 1, 1, 1, 1],
        "weekly": [0, 0, 0, 1, 1, 1, 2],
        "wave": [0, 1, 1, 1, 2, 2, 2],
        "rounded": [0, 0, 0, 0, 1, 1, 1],
        "pulsed": [0, 0, 0, 1, 1, 1, 1],
        "changed": [0, 0, 0, 0, 1, 1, 1],
        "glided": [0, 0, 0, 0, 0, 1, 1],
        "chained": [0, 0, 1, 1, 1, 1, 1],
        "a": [1, 2, 2, 2, 1, 1, 1],
        "b": [2, 1, 1, 1, 2, 2, 2],
        "sum_k": [0, 0, 0.5, 1, 1.5, 3.5, 5.5],
    }
    assert {name: cube[name].values.round(9).tolist() for name in expected} == expected
    close([cube.final_on_end, cube.peak_on_end], [1, 1])


def test_thousands_of_resets_and_runaways():
    events = {
        "refill": Event(lambda t, y, p: y.S < 0.1, lambda t, y, p: {"S": p.full, "count": y.count + 1}),
        "flip": Event(lambda t, y, p: (p.side > 0) & (t >= 1), lambda t, y, p: {"side": -1.0}),
        "flop": Event(lambda t, y, p: p.side < 0, lambda t, y, p: {"side": 1.0}),
        "bounce": Event(lambda t, y, p: y.height < 0, lambda t, y, p: {"speed": -0.5 * y.speed}),
    }

    def field(t, y, p):
        return {"S": -p.k * y.S, "count": 0.0, "height": y.speed, "speed": -p.gravity}

    states = {"S": 1.0, "count": 0.0, "height": sweep.State(1.0, signed=True), "speed": sweep.State(0.0, signed=True)}
    model = sweep.Model(field, states, {"k": 1.0, "full": 1.0, "side": 0.0, "gravity": 0.0}, events=events)
    sets = scenarios({"k": 1.0}, {"k": 50.0}, {"full": 0.1}, {"side": 1.0}, {"gravity": 1.0})
    cube = solve(model, ["final_S", "final_count"], end=100, scenarios=sets, solver={"rtol": 1e-10, "method": "tsit5"})
    assert flags(cube) == ["ok", "ok", "diverged", "diverged", "diverged"]
    counts, rests = np.divmod([100, 5000], np.log(10))
    close(cube.final_count[:2], counts)
    close(cube.final_S[:2], np.exp(-rests), rtol=1e-5)


def test_events_that_coincide_by_chance_keep_their_own_derivatives():
    events = {
        "x_stops": Event(lambda t, y, p: t >= p.first, lambda t, y, p: {"u": 0.0}),
        "y_jumps": Event(lambda t, y, p: t >= p.second, lambda t, y, p: {"w": y.w + t**2}),
        "by_the_clock": Event(lambda t, y, p: t % 3 < 1, lambda t, y, p: {"x": y.x + t}),
    }
    parameters = {"first": 3.0, "second": 3.0, "u": 2.0}
    model = sweep.Model(lambda t, y, p: {"x": p.u, "w": -y.w}, {"x": 0.0, "w": 0.0}, parameters, events=events)
    outputs = {"values": ["final_x", "peak_w", "peak_time_w", "total_w"]}
    time = {"end": 5, "observe_from": 1}
    sets = scenarios({"second": 3.0}, {"second": 4.0})
    sections = {"scenarios": sets, "sensitivity": {"to": list(parameters)}, "solver": {"max_step": 1.0}}
    with pytest.warns(sweep.SweepWarning, match="peak_(time_)?w_index is NaN"):
        cube = sweep.run({"model": model, "time": time, "outputs": outputs, **sections}, audit=False)
    close(cube.peak_w_derivative.transpose("scenario", ...), [[np.nan, np.nan, 0], [0, 8, 0]], atol=1e-8)
    cube = cube.isel(scenario=0)
    close([cube.final_x, cube.peak_w, cube.peak_time_w, cube.total_w], [9, 9, 3, 9 * (1 - np.exp(-2))], rtol=1e-5)
    close(cube.final_x_derivative, [2, 0, 3], atol=1e-8)
    close(cube.total_w_derivative, [0, 6 - 15 * np.exp(-2), 0], atol=1e-4)


def test_an_observable_at_a_saved_time_on_its_own_switch_is_as_written():
    observables = {
        "late": lambda t, y, p: jnp.where(t > 0, 1.0, 0.0) + jnp.where(t <= 1, 0.0, 1.0),
        "prompt": lambda t, y, p: jnp.where(t >= 1, 1.0, 0.0) + jnp.where(t >= 3, 1.0, 0.0),
        "stairs": lambda t, y, p: jnp.floor(t) + jnp.ceil(t),
    }
    model = sweep.Model(lambda t, y, p: {"x": -p.k * y.x}, {"x": 1.0}, {"k": 1.0}, observables=observables)
    outputs = {"values": ["final_prompt"], "series": list(observables)}
    with warnings.catch_warnings(action="error", category=sweep.SweepWarning):  # of the audit
        cube = sweep.run({"model": model, "time": {"end": 3}, "outputs": outputs, "solver": {"max_step": 1.0}})
    close([cube.late, cube.prompt, cube.stairs], [[0, 1, 2, 2], [0, 1, 1, 2], [0, 2, 4, 6]])
    close(cube.final_prompt, 2)


@pytest.mark.slow
def test_events_after_a_trough_too_deep_for_floats():
    """I falls to e^-800. An event turns that round, and another sees it come back and seeds an empty state."""
    events = {
        "turn": Event(lambda t, y, p: t >= p.day, lambda t, y, p: {"beta": 3.0}),
        "seed": Event(lambda t, y, p: y.I > 0.01, lambda t, y, p: {"J": 1e-6 * y.I, "beta": 1.0}),
    }

    def new(t, y, p):
        return {"I": p.beta * y.I, "J": 1.1 * y.J}

    def field(t, y, p):
        return {"S": 0.0, "I": new(t, y, p)["I"] - y.I, "J": new(t, y, p)["J"] - y.J}

    states = {"S": 1.0, "I": 0.001, "J": 0.0}
    parameters = {"beta": 0.0, "day": 800.0}
    model = sweep.Model(field, states, parameters, infected=["I", "J"], new_infections=new, events=events)
    cube = solve(model, ["final_J"], end=1300, sensitivity={"to": ["day"]})
    assert flags(cube) == ["ok"]
    close(cube.final_J, 1e-8 * np.exp(0.1 * (100 - np.log(10) / 2)), rtol=1e-4)
    close(cube.final_J_derivative / cube.final_J, [-0.15], rtol=1e-4)


@pytest.mark.slow
def test_an_event_as_sliding_begins_and_one_that_ends_it():
    def field(t, y, p):
        return {"x": jnp.where(y.x < p.cap, p.rise, -1.0), "reached": 0.0}

    events = {
        "reach": Event(lambda t, y, p: y.x >= p.cap, lambda t, y, p: {"reached": t}),
        "drop": Event(lambda t, y, p: t >= p.day, lambda t, y, p: {"x": y.x / 2, "rise": p.rise / 4}),
    }
    model = sweep.Model(field, {"x": 0.0, "reached": 0.0}, {"cap": 3.0, "rise": 2.0, "day": 4.0}, events=events)
    cube = solve(model, [], ["x", "reached"], end=10, every=5, sensitivity={"to": ["cap", "rise", "day"]})
    assert flags(cube) == ["ok"]
    close([cube.x, cube.reached], [[0, 2, 3], [0, 1.5, 7]], atol=1e-7)
    by_time = cube.reached_derivative.transpose("time", ...)
    close(by_time[1:], [[0.5, -0.75, 0], [1, -1.5, 1]], atol=1e-6)
