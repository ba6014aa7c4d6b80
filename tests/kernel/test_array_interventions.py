"""Changes of arrays and pulses of an amount, against SciPy and closed forms."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from tests.support import close, slow_on_xla

CONTACTS = np.array([[9.0, 5.8, 0.6], [2.4, 9.0, 0.9], [0.8, 2.9, 2.5]])
LOCKDOWN = np.array([[2.0, 3.0, 0.1], [1.0, 6.0, 0.5], [0.2, 1.5, 2.0]])
SHUFFLED_LOCKDOWN = ",65+,0-19,20-64\n20-64,0.5,1,6\n65+,2,0.2,1.5\n0-19,0.1,2,3\n"


def recovered_by_scipy(school, imported):
    """R by age on day 80 of the experiment below."""

    def rates(t, y, contacts):
        susceptible, exposed, infectious, _ = y = y.reshape(4, 3)
        infections = 0.04 * np.array([0.8, 1, 1.2]) * susceptible * (contacts @ (infectious / y.sum(axis=0)))
        return np.ravel([-infections, infections - exposed / 2, exposed / 2 - infectious / 5, infectious / 5])

    def run(y, begin, end, contacts):
        solution = solve_ivp(rates, (begin, end), y.ravel(), "DOP853", args=(contacts,), rtol=1e-12, atol=1e-12)
        return solution.y[:, -1].reshape(4, 3)

    y = np.zeros((4, 3))
    y[0] = [24_000, 57_990, 18_000]
    y[2, 1] = imported  # nothing happens before
    y = run(y, 5, 20, CONTACTS)
    contacts = LOCKDOWN.copy()
    contacts[0] *= school
    y = run(y, 20, 40, contacts)
    vaccinated = np.minimum([0, 1000, 50_000], y[0])
    y[0] -= vaccinated
    y[3] += vaccinated
    contacts[:, 1] = [4, 8, 1]
    return run(y, 40, 80, contacts)[3]


@slow_on_xla
def test_a_matrix_a_row_and_a_column_change_and_amounts_arrive_and_run_out(backend, here):
    (here / "lockdown.csv").write_text(SHUFFLED_LOCKDOWN)
    experiment = {
        "model": "age_seir",
        "time": {"end": 80},
        "parameters": {"initial_I": 0},
        "extra_parameters": {"school": 0.5, "imported": 10},
        "grid": {"imported": [10, 300]},
        "changes": [
            {"parameter": "contacts", "from": 20, "value": {"file": "lockdown.csv"}},
            {"parameter": "contacts[0-19]", "from": 20, "scale": "school"},
            {"parameter": "contacts[:, 20-64]", "from": 40, "value": [4, 8, 1]},
        ],
        "pulses": [
            {"at": 5, "to": "I[20-64]", "amount": "imported"},
            {"at": 40, "from": "S", "to": "R", "amount": [0, 1000, 50_000]},
        ],
        "outputs": {"values": ["final_R", "final_S"]},
        "sensitivity": {"of": ["final_R"], "to": ["school", "imported"]},
    }
    cube = sweep.run(experiment, backend=backend)
    assert set(json.loads(cube.attrs["backend"]).values()) == {backend}
    for entry in json.loads(cube.attrs["audit"])["outputs"].values():
        assert entry["checked"] > 0 and "worst" not in entry
    close(cube.final_S.sel(age="65+"), [0, 0])

    for imported in (10, 300):
        cell = cube.sel(imported=imported)
        right = recovered_by_scipy(0.5, imported)
        close(cell.final_R, right, atol=0.1)
        for name, move in (("school", np.array([1e-5, 0])), ("imported", np.array([0, 1e-5]))):
            above, below = (recovered_by_scipy(*([0.5, imported] * (1 + sign * move))) for sign in (1, -1))
            close(cell.final_R_index.sel(parameter=name), (above - below) / 2e-5 / right, atol=1e-4)


@pytest.mark.slow
def test_an_import_into_a_trough_below_every_float_starts_the_wave():
    def infections(t, y, p):
        return {"I": p.beta * y.I}

    model = sweep.Model(
        lambda t, y, p: {"I": (p.beta - 10) * y.I},
        {"I": 1.0},
        {"beta": 0.0},
        infected=("I",),
        new_infections=infections,
    )
    experiment = {
        "model": model,
        "time": {"end": 190, "observe_from": 150, "every": 10},
        "extra_parameters": {"imported": 0},
        "grid": {"imported": [0, 1e-30]},
        "changes": [{"parameter": "beta", "from": 100, "value": 20}],
        "pulses": [{"at": 140, "to": "I", "amount": "imported"}],
        "outputs": {"values": ["peak_I"], "series": ["new_I"]},
    }
    cube = sweep.run(experiment)
    assert (cube.status == 0).all()
    logarithms = np.array([-100, 500 - 30 * np.log(10)])  # of I at the end
    close(np.log(cube.peak_I), logarithms, atol=1e-4)
    right = np.exp(logarithms[:, None] - [300, 200, 100, 0]) / 10
    close(cube.new_I[:, 1:], np.where(right < 1e-80, 0, right), rtol=1e-4)
