"""The ways in which a trajectory or its derivative goes silently wrong, each with its right answer."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve

import sweep
from tests import textbook
from tests.support import close, flags, notes, scenarios, slow_on_xla, solve

FAST = {"beta": 0.5, "gamma": 0.1}


def exact(rates, span, start, **options):
    """SciPy's solution, far more accurate than the promise."""
    defaults = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-20, "dense_output": True}
    return solve_ivp(rates, span, start, **defaults | options)


def sir_rates(beta, gamma=0.1):
    """The rates of S, I and R, where `beta` is a function of the time."""

    def rates(t, y):
        S, I, _ = y
        new = beta(t) * S * I
        return [-new, new - gamma * I, gamma * I]

    return rates


def test_peaks_are_found_between_saved_times_from_tiny_seeds_and_at_the_start(backend):
    sets = scenarios(
        FAST | {"initial_S": 0.999, "initial_I": 0.001},
        FAST | {"initial_S": 1 - 1e-12, "initial_I": 1e-12},
        {"beta": 0.5e-7, "initial_S": 1e7 - 1e-5, "initial_I": 1e-5},
        {"beta": 0.05},
    )
    cube = solve(
        "sir", ["peak_I", "peak_time_I", "min_S", "final_S"], ["I"], end=180, every=30, scenarios=sets, backend=backend
    )
    close(cube.peak_I[[0, 3]], [0.4783125, 0.01], rtol=1e-6)
    close(cube.peak_time_I, [21.15907, 72.97630, 72.97630, 0], atol=1e-3)
    close(cube.min_S, cube.final_S, rtol=1e-12)
    close(cube.I[0], exact(sir_rates(lambda t: 0.5), (0, 180), [0.999, 0.001, 0]).sol(cube.time)[1], atol=1e-6)


def test_a_later_higher_wave_after_a_deep_trough(backend):
    def equations(t, y, p):
        new = p.beta * (1 + 0.6 * jnp.cos(2 * jnp.pi * t / 365)) * y.S * y.I
        return {"S": -new, "I": new - 0.4 * y.I, "R": 0.4 * y.I}, {"I": new}

    model = textbook.model(equations, {"S": 1.0, "I": 1e-20, "R": 0.0}, {"beta": 0.45}, ["I"])
    cube = solve(model, ["peak_I", "peak_time_I", "min_I"], end=900, backend=backend)
    rates = sir_rates(lambda t: 0.45 * (1 + 0.6 * np.cos(2 * np.pi * t / 365)), 0.4)
    run = exact(rates, (0, 900), [1, 1e-20, 0], atol=1e-60, events=lambda t, y: rates(t, y)[1])
    turns = run.y_events[0][:, 1]
    assert turns.argmax() > 1 and turns.min() < 1e-15
    close([cube.peak_I, cube.min_I], [turns.max(), min(turns.min(), run.y[1, -1])], rtol=1e-5)
    close(cube.peak_time_I, run.t_events[0][turns.argmax()], atol=0.01)


@pytest.mark.parametrize("sensitivity", [None, {}], ids=["values", "derivatives"])
def test_a_cell_that_blows_up_spoils_only_itself(backend, sensitivity):
    model = textbook.scalar(lambda t, y, p: p.a * y**2, a=0.1)
    cube = solve(
        model, ["final_y", "peak_y"], ["y"], end=2, grid={"a": [0.1, 1, 0.2]}, sensitivity=sensitivity, backend=backend
    )
    close([cube.final_y, cube.peak_y, cube.y[:, -1]], [[1.25, np.nan, 5 / 3]] * 3, rtol=1e-6)
    assert flags(cube) == ["ok", "diverged", "ok"]
    assert cube.y[1].isnull().all()
    if sensitivity is not None:
        close(cube.final_y_derivative[:, 0], [2 * 1.25**2, np.nan, 2 * (5 / 3) ** 2], rtol=1e-5)


@pytest.mark.slow
def test_a_stiff_cell_is_solved_again_alone(backend):
    sigmas = [*np.linspace(0.2, 1, 1023), 1e6]
    sensitivity = {"of": ["peak_I"], "to": ["beta"]}
    cube = solve(
        "seir",
        ["peak_I", "final_S"],
        ["I"],
        end=100,
        every=20,
        grid={"sigma": sigmas},
        sensitivity=sensitivity,
        backend=backend,
    )
    assert set(flags(cube)) == {"ok"}
    assert flags(cube, "solver") == ["tsit5"] * 1023 + ["kvaerno5"]

    def truth(sigma, beta=0.0011):
        def rates(t, y):
            new = beta * (y[1] + y[2]) * y[0]
            return [3 - new - 0.04 * y[0], new - (sigma + 0.04) * y[1], sigma * y[1] - 0.2398 * y[2]]

        run = exact(rates, (0, 100), [100, 50, 10], method="Radau", rtol=1e-10, events=lambda t, y: rates(t, y)[2])
        return run.y_events[0][:, 2].max(), run.sol(cube.time)

    for k in (0, 500, 1023):
        peak, course = truth(sigmas[k])
        close(cube.peak_I[k], peak, rtol=1e-5)
        close(cube.I[k], course[2], atol=1e-6 * 161)
        close(cube.final_S[k], course[0, -1], atol=1e-6 * 161)
    close(cube.peak_I_index[-1], [(truth(1e6, 0.0011 * 1.01)[0] / peak - 1) / 0.01], atol=1e-4)


@pytest.mark.parametrize("method", ["auto", "kvaerno3"])
def test_robertson(method):
    def rates(t, y):
        return [-0.04 * y[0] + 1e4 * y[1] * y[2], 0.04 * y[0] - 1e4 * y[1] * y[2] - 3e7 * y[1] ** 2, 3e7 * y[1] ** 2]

    model = sweep.Model(
        lambda t, y, p: dict(zip("ABC", rates(t, [y.A, y.B, y.C]), strict=True)), {"A": 1.0, "B": 0.0, "C": 0.0}
    )
    cube = solve(model, ["peak_B"], "ABC", end=1e5, every=5000, solver={"method": method})
    run = exact(rates, (0, 1e5), [1, 0, 0], method="Radau", rtol=1e-11, events=lambda t, y: rates(t, y)[1])
    close([cube.A, cube.B, cube.C], run.sol(cube.time), rtol=1e-5, atol=1e-14)
    close(cube.peak_B, run.y_events[0][:, 1].max(), rtol=1e-5)
    assert flags(cube, "solver") == ["kvaerno5" if method == "auto" else method]


@pytest.mark.parametrize("method", ["tsit5", "dopri5", "dopri8", "kvaerno4"])
def test_every_method_can_be_chosen_outright(method):
    cube = solve(
        "sir",
        ["peak_I", "peak_time_I"],
        end=100,
        parameters=FAST | {"initial_S": 0.999, "initial_I": 0.001},
        solver={"method": method},
    )
    close([cube.peak_I, cube.peak_time_I], [0.4783125, 21.15907], rtol=1e-5)
    assert flags(cube, "solver") == [method]


def test_running_out_of_steps_is_a_status():
    cube = solve("sir", ["final_S"], end=100, solver={"method": "tsit5", "max_steps": 5})
    assert flags(cube) == ["step_limit"]
    assert np.isnan(cube.final_S)


def test_a_negative_state_is_flagged_and_never_clamped(backend):
    model = textbook.scalar(lambda t, y, p: -p.fixed - p.rate * y, 1000.0, fixed=50.0, rate=0.0)
    cube = solve(
        model,
        ["final_y"],
        end=30,
        scenarios=scenarios({}, {"fixed": 1000 / 30}, {"fixed": 0, "rate": 5}),
        backend=backend,
    )
    close(cube.final_y, [-500, 0, 0], atol=1e-6)
    assert flags(cube) == ["negative_state", "ok", "ok"]


def test_an_observable_that_is_undefined_on_the_way_is_flagged():
    model = sweep.Model(
        lambda t, y, p: {"y": 1.0},
        {"y": 0.0},
        {"gap": 1.0},
        observables={"root": lambda t, y, p: jnp.sqrt((y.y - 5) ** 2 - p.gap)},
    )
    cube = solve(model, ["peak_root"], end=8, grid={"gap": [-11, 20]})
    close(cube.peak_root, [6, np.nan], rtol=1e-12)
    assert flags(cube) == ["ok", "undefined_output"]


def test_saved_times_stop_at_the_end():
    cube = solve(textbook.scalar(lambda t, y, p: -y), series=["y"], end=0.3, every=0.1)
    assert cube.time.values.tolist() == [0, 0.1, 0.2, 0.3]
    close(cube.y, np.exp(-cube.time), rtol=1e-7)


def test_steps_are_chosen_for_the_derivatives_too(backend):
    cube = solve(
        "sir",
        ["final_I"],
        end=50,
        parameters={"initial_S": 1, "initial_I": 0},
        sensitivity={"to": ["initial_I", "beta"]},
        backend=backend,
    )
    close(cube.final_I_derivative, [22026.47, 0], rtol=1e-5)
    assert cube.final_I_index.isnull().all()
    assert flags(cube) == ["ok"]


def test_an_infinite_slope_spoils_only_its_own_index(backend):
    def field(t, y, p):
        new = p.beta * y.S * y.I**0.9
        return {"S": -new - p.mu * y.S, "I": new - 0.1 * y.I}

    model = sweep.Model(field, {"S": 1.0, "I": 0.0}, {"beta": 0.3, "mu": 0.01}, infected=["I"])
    cube = solve(model, ["final_S"], end=10, sensitivity={"to": ["beta", "mu", "initial_I"]}, backend=backend)
    close(cube.final_S, np.exp(-0.1), rtol=1e-7)
    close(cube.final_S_index, [0, -0.1, np.nan], atol=1e-7)


@slow_on_xla
def test_series_derivatives_and_a_start_that_depends_on_parameters(backend):
    model = sweep.Model(lambda t, y, p: {"y": -p.k * y.y}, lambda p: {"y": p.n**2}, {"k": 0.5, "n": 3.0})
    sets = scenarios({}, {"initial_y": 2})
    cube = solve(
        model, ["total_y"], ["y"], end=4, scenarios=sets, sensitivity={"to": ["k", "n", "initial_y"]}, backend=backend
    )
    assert cube.y_index.dims == ("scenario", "time", "parameter")
    t = np.arange(5)
    close(cube.y, np.outer([9, 2], np.exp(-0.5 * t)), rtol=1e-6)
    close(cube.y_index, [np.stack([-0.5 * t, 0 * t + power, 0 * t + 1], 1) for power in (2, 0)], atol=1e-5)
    close(cube.total_y, np.array([9, 2]) * 2 * (1 - np.exp(-2)), rtol=1e-6)


@slow_on_xla
def test_Rt_is_one_where_the_epidemic_turns(backend):
    cube = solve(
        textbook.sirs(),
        ["peak_Rt", "min_Rt", "endemic_Rt"],
        ["Rt", "S"],
        end=100,
        sensitivity={"of": ["Rt", "S"], "to": ["beta"]},
        backend=backend,
    )
    close(cube.Rt, 3 * cube.S / 1000, rtol=1e-9)
    close(cube.Rt_index, 1 + cube.S_index, atol=1e-8)
    close([cube.peak_Rt, cube.endemic_Rt], [2.97, 1], rtol=1e-9)
    assert 0 < cube.Rt.min() - cube.min_Rt < 1e-3


@slow_on_xla
def test_time_above_a_level(backend):
    def duration(beta, level):
        course = exact(
            sir_rates(lambda t: beta), (0, 200), [0.99, 0.01, 0], events=lambda t, y: y[1] - level, max_step=0.1
        )
        crossings = list(course.t_events[0])
        if level < 0.01:  # I starts above it
            crossings.insert(0, 0)
        return np.diff(crossings).sum()

    top = 1 - (1 + np.log(2.97)) / 3  # the peak of I, in closed form
    levels = [0.1, 0.005, top - 2e-5, 0.5]
    sections = {"extra_parameters": {"cap": 0.1}, "grid": {"cap": levels}, "sensitivity": {"to": ["beta", "cap"]}}
    cube = solve("sir", ["time_above_I"], end=200, levels={"I": "cap"}, backend=backend, **sections)
    close(cube.time_above_I, [duration(0.3, level) for level in levels], atol=0.01)
    assert 0 < cube.time_above_I[2] < 0.5  # within a single step
    slopes = [
        (duration(0.3 + 1e-6, 0.1) - duration(0.3 - 1e-6, 0.1)) / 2e-6,
        (duration(0.3, 0.1 + 1e-6) - duration(0.3, 0.1 - 1e-6)) / 2e-6,
    ]
    close(cube.time_above_I_derivative[0], slopes, rtol=1e-4)


@slow_on_xla
def test_age_groups_match_the_final_size_equation(backend):
    model = sweep.load_model("age_seir")
    sections = {
        "grid": {"contacts[0-19,0-19]": [9, 2]},
        "sensitivity": {"of": ["final_R", "R0"], "to": ["susceptibility[65+]"]},
    }
    cube = solve(model, ["final_R", "R0", "peak_I", "dfe_S"], ["I"], end=2000, every=100, backend=backend, **sections)
    assert cube.final_R.dims == ("contacts[0-19,0-19]", "age")
    assert cube.age.values.tolist() == ["0-19", "20-64", "65+"]
    sizes = np.array([24_000, 58_000, 18_000])
    start = model.states["S"].value

    def answers(among_young, old=1.2):
        """The final R of each group, and then R0."""
        contacts = model.parameters["contacts"].value.copy()
        contacts[0, 0] = among_young
        matrix = 0.04 / 0.2 * np.array([0.8, 1, old])[:, None] * contacts
        final = fsolve(lambda r: sizes - start * np.exp(-matrix @ (r / sizes)) - r, sizes, xtol=1e-13)
        return np.append(final, abs(np.linalg.eigvals(matrix)).max())

    for k, among_young in enumerate((9, 2)):
        close(cube.final_R[k], answers(among_young)[:3], atol=0.1)
        close(cube.R0[k], answers(among_young)[3], rtol=1e-10)
        close(cube.dfe_S[k], sizes, rtol=1e-12)
        slopes = (answers(among_young, 1.2001) - answers(among_young, 1.1999)) / 2e-4
        close([*cube.final_R_derivative[k, :, 0], cube.R0_derivative[k, 0]], slopes, rtol=1e-4)


def decay():
    return textbook.scalar(lambda t, y, p: -p.r * y, r=0.0)


def test_a_short_change_is_not_stepped_over(backend):
    cube = solve(
        decay(),
        ["final_y"],
        end=365,
        changes=[{"parameter": "r", "from": 200, "until": 201, "value": 0.5}],
        backend=backend,
    )
    close(cube.final_y, 0.606531, atol=1e-6)


def test_a_switch_time_has_its_derivative(backend):
    sections = {
        "parameters": {"r": 0.5},
        "extra_parameters": {"T": 2},
        "changes": [{"parameter": "r", "from": "T", "value": 0}],
    }
    cube = solve(
        decay(), ["final_y"], end=5, grid={"T": [2, -1, 0, 7]}, sensitivity={"to": ["T"]}, backend=backend, **sections
    )
    close(cube.final_y, np.exp([-1, 0, 0, -2.5]), rtol=1e-6)
    close(cube.final_y_derivative[:, 0], [-0.183940, 0, -0.5, 0], atol=1e-6)


def test_switches_written_in_the_model_itself_are_exact_too(backend):
    model = textbook.scalar(
        lambda t, y, p: -jnp.where((t >= p.T) & (t - p.T < p.span), 0.5, 0.0) * y, T=200.0, span=1.0
    )
    cube = solve(model, ["final_y"], end=365, grid={"T": [200, 364.5, -0.5]}, sensitivity={}, backend=backend)
    ends = np.exp([-0.5, -0.25, -0.25])
    close(cube.final_y, ends, atol=1e-6)
    close(cube.final_y_derivative, ends[:, None] * [[0, -0.5], [0.5, 0], [-0.5, -0.5]], atol=1e-6)
    assert notes(cube) == ""


def test_jumps_that_cannot_be_located_are_reported_or_refused():
    weekly = textbook.scalar(lambda t, y, p: -jnp.where(t % 7 < p.days, p.r, 0.0) * y, days=5.0, r=0.01)
    cube = solve(weekly, ["final_y"], end=70)
    close(cube.final_y, np.exp(-0.5), rtol=1e-3)
    assert "jumps at times" in notes(cube)
    with pytest.raises(sweep.InputError, match="jumps at times that depend on days"):
        solve(weekly, ["final_y"], end=70, sensitivity={})
    reactive = textbook.scalar(lambda t, y, p: -jnp.ceil(y / p.level) * y, level=0.5)
    assert "rounds its state" in notes(solve(reactive, ["final_y"], end=2, sensitivity={}))


def piece_by_piece(day, share, scale):
    """The peak of I, its time, the final S, and then S on every fifth day.

    The model is SIR with beta following a table, and scaled from `day` to 40. There are pulses on days 20 and 50.
    """
    y = np.array([0.99, 0.01, 0.0])
    courses = []
    for span in itertools.pairwise(sorted({0, 10, 20, 30, day, 40, 50, 80})):
        if span[0] in (20, 50):
            y = y + share * y[0] * np.array([-1, 0, 1])
        factor = scale if day <= span[0] < 40 else 1
        rates = sir_rates(lambda t, factor=factor: factor * np.interp(t, [10, 30], [0.3, 0.5]))
        courses.append(exact(rates, span, y, events=lambda t, y, rates=rates: rates(t, y)[1]))
        y = courses[-1].y[:, -1]

    candidates = []
    for run in courses:
        for t in (run.t[0], *run.t_events[0]):
            candidates.append((run.sol(t)[1], t))
    peak, peak_time = max(candidates)

    series = []
    for t in range(0, 81, 5):
        begun = [run for run in courses if run.t[0] <= t]
        series.append(begun[-1].sol(t)[0])
    return np.array([peak, peak_time, y[0], *series])


@slow_on_xla
def test_interventions_match_a_solve_done_piece_by_piece(backend):
    cube = solve(
        "sir",
        ["peak_I", "peak_time_I", "final_S", "R0"],
        ["S"],
        end=80,
        every=5,
        extra_parameters={"day": 12, "share": 0.2, "scale": 0.2},
        changes=[
            {"parameter": "beta", "value": {"times": [10, 30], "values": [0.3, 0.5]}},
            {"parameter": "beta", "from": "day", "until": 40, "scale": "scale"},
        ],
        pulses=[{"at": -10, "every": 30, "until": 50, "from": "S", "to": "R", "fraction": "share"}],
        grid={"day": [3.5, 17.25, 33]},
        sensitivity={"of": ["peak_I", "peak_time_I", "final_S", "S"], "to": ["day", "share", "scale"]},
        backend=backend,
    )
    close(cube.R0, 3, rtol=1e-12)  # of the parameters before any change
    close(cube.peak_time_I[1], 17.25, atol=1e-12)
    for k, day in enumerate(cube.day.values):
        cell = cube.isel(day=k)
        point = np.array([day, 0.2, 0.2])
        close([cell.peak_I, cell.peak_time_I, cell.final_S, *cell.S], piece_by_piece(*point), rtol=1e-6, atol=1e-6)
        slopes = np.transpose(
            [(piece_by_piece(*point + h) - piece_by_piece(*point - h)) / 2e-5 for h in 1e-5 * np.eye(3)]
        )
        close(
            [cell.peak_I_derivative, cell.peak_time_I_derivative, cell.final_S_derivative, *cell.S_derivative],
            slopes,
            rtol=1e-3,
            atol=1e-5,
        )


def test_the_day_of_a_pulse_has_its_derivative_and_a_stepped_table_its_steps():
    model = sweep.Model(lambda t, y, p: {"A": -p.r * y.A, "B": 0.0}, {"A": 1.0, "B": 0.0}, {"r": 0.1})
    cube = solve(
        model,
        ["final_B", "min_A"],
        ["B"],
        end=10,
        extra_parameters={"day": 4},
        grid={"day": [4, 0]},
        changes=[{"parameter": "r", "scale": {"times": [-5, 2, 6], "values": [1, 3, 0], "interpolate": "step"}}],
        pulses=[{"at": "day", "from": "A", "to": "B", "fraction": 0.5}],
        sensitivity={"of": ["final_B"], "to": ["day"]},
    )
    moved = 0.5 * np.exp([-0.8, 0])
    close(cube.final_B, moved, rtol=1e-7)
    close(cube.final_B_derivative[:, 0], moved * [-0.3, -0.1], rtol=1e-6)
    close(cube.B, [[0] * 4 + [moved[0]] * 7, [0.5] * 11], rtol=1e-7)  # a saved time shows what has happened on it
    close(cube.min_A, 0.5 * np.exp(-1.4), rtol=1e-6)


def test_the_final_size_of_sir():
    cube = solve("sir", ["final_S", "total_incidence", "total_I"], end=3000, grid={"beta": [0.15, 0.3, 1.0]})
    final = [brentq(lambda s, b=b: s - 0.99 * np.exp(-b * 10 * (1 - s)), 0, 0.99) for b in cube.beta.values]
    close(cube.final_S, final, atol=1e-6)
    close([cube.total_incidence, cube.total_I], [0.99 - np.array(final), 10 * (1 - np.array(final))], rtol=1e-5)
