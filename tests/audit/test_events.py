"""The audit of models with events, against closed forms."""

import jax.numpy as jnp
import numpy as np

import sweep
from tests.audit.judging import Judge, failed


def growth(events, field=None, **parameters):
    """X grows at the rate k, from 1."""
    events = {name: event if isinstance(event, sweep.Event) else sweep.Event(*event) for name, event in events.items()}
    field = field or (lambda t, y, p: {"X": p.k * y.X, "n": 0.0})
    return sweep.Model(field, {"X": 1.0, "n": 0.0}, {"k": 1.0} | parameters, events=events)


def test_a_harvest_at_a_level_with_its_derivatives():
    harvest = (lambda t, y, p: p.cap < y.X, lambda t, y, p: {"X": 1.0, "n": y.n + 1})
    k = np.array([0.3, 0.5, 0.9])
    judge = Judge(
        growth({"harvest": harvest}, cap=2.0),
        grid={"k": k},
        time={"end": 10},
        outputs={"values": ["final_X", "final_n", "peak_X", "total_X"], "series": ["X"]},
        sensitivity={"of": ["final_X"], "to": ["k", "cap"]},
    )
    harvests = np.floor(10 * k / np.log(2))
    final = np.exp(10 * k) / 2**harvests
    right = {
        "final_X": final,
        "final_X_index": np.column_stack([10 * k, -harvests]),
        "final_n": harvests,
        "peak_X": [2] * 3,
        "total_X": (harvests + final - 1) / k,
        "X": np.exp(k[:, None] * np.arange(11) % np.log(2)),
    }
    judge.confirms(right)
    judge.catches(right, "final_X", 1, final[1] * 1.001)
    judge.catches(right, "final_X_index", 2, [9, 0])  # as if the moments did not move


def test_events_of_one_instant_and_those_that_they_set_off():
    events = {
        "opening": sweep.Event(lambda t, y, p: y.X > 0, lambda t, y, p: {"n": 5.0}, at_start=True),
        "never": (lambda t, y, p: y.X > 0, lambda t, y, p: {"n": 100.0}),
        "first": (lambda t, y, p: t >= p.day, lambda t, y, p: {"X": y.n, "k": 3.0}),
        "second": (lambda t, y, p: t >= p.day, lambda t, y, p: {"n": y.X, "k": -1.0}),
        "follower": (lambda t, y, p: p.k < 0, lambda t, y, p: {"X": 2 * y.X}),
        "brief": (lambda t, y, p: (t > 3) & (t < 3.0001), lambda t, y, p: {"n": y.n + 1}),
    }
    day = np.array([0.5, 1.0])
    judge = Judge(
        growth(events, day=1.0),
        grid={"day": day},
        time={"end": 4},
        changes=[{"parameter": "k", "from": 2, "scale": 0.5}],
        outputs={"values": ["final_X", "final_n"]},
        sensitivity={"of": ["final_X"], "to": ["day"]},
    )
    right = {"final_X": 10 * np.exp(day - 3), "final_X_index": day[:, None], "final_n": np.exp(day) + 1}
    judge.confirms(right)
    judge.catches(right, "final_n", 0, np.exp(0.5))


def test_with_a_pulse_a_reacting_change_and_a_jump_that_an_event_moves():
    def field(t, y, p):
        return {"X": p.k, "n": jnp.where((t > p.opens) & (t < p.opens + 0.001), 1000.0, 0.0)}

    events = {
        "alarm": (lambda t, y, p: y.X > 5, lambda t, y, p: {"opens": t + 1}),
        "payment": (lambda t, y, p: y.n > 0.5, lambda t, y, p: {"X": y.X + t}),
    }
    judge = Judge(
        growth(events, field, opens=100.0),
        time={"end": 10},
        pulses=[{"at": 1, "to": "X", "amount": 4}],
        changes=[{"parameter": "k", "scale": 2, "when": {"of": "X", "above": 12}}],
        outputs={"values": ["final_X", "final_n"]},
    )
    # X is 6 after the pulse, and t + 7.0005 after the payment. It reaches 12 at t = 4.9995.
    judge.confirms({"final_X": [12 + 2 * 5.0005], "final_n": [1]})


def test_a_saved_time_lies_after_one_comparison_and_before_the_other():
    def count(t, y, p):
        return {"n": y.n + 1}

    events = {"on": (lambda t, y, p: t >= 1, count), "after": (lambda t, y, p: t > 2, count)}
    Judge(growth(events), time={"end": 3}, outputs={"series": ["n"]}).confirms({"n": [[0, 1, 1, 2]]})


def test_no_alarm_where_round_off_decides():
    def field(t, y, p):
        return {"X": p.k * (2 - t), "n": 0.0}  # X = 1 + 2 t - t^2 / 2 has its peak of 3 at t = 2

    def count(t, y, p):
        return {"n": y.n + 1}

    events = {"touch": (lambda t, y, p: p.cap < y.X, count), "last": (lambda t, y, p: t >= p.day, count)}
    cells = {"grazed": {"cap": 3 - 1e-9}, "missed": {"cap": 3 + 1e-9}, "at_the_end": {"day": 5 + 1e-13}}
    cells["clear"] = {"cap": 2.99}
    judge = Judge(
        growth(events, field, cap=9.0, day=9.0), scenarios=cells, time={"end": 5}, outputs={"values": ["final_n"]}
    )
    assert failed(judge({"final_n": [0, 0, 0, 1]})) == failed(judge({"final_n": [1, 1, 1, 1]})) == []
    assert failed(judge({"final_n": [1, 0, 0, 0]})) == ["final_n"]


def test_an_endless_cascade_is_left_unchecked():
    events = {
        "on": (lambda t, y, p: (t > 1) & (y.n == 0), lambda t, y, p: {"n": 1.0}),
        "off": (lambda t, y, p: y.n == 1, lambda t, y, p: {"n": 0.0}),
    }
    entries = Judge(growth(events), time={"end": 2}, outputs={"values": ["final_n"]})({"final_n": [7]})
    assert failed(entries) == []
    assert entries["final_n"]["unchecked"] == 1
