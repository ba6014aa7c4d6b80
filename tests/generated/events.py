"""Random epidemics with events, for the audit to judge. `python -m tests.generated.events 0 20` tries 20 seeds."""

import json
import sys
import warnings

import jax.numpy as jnp
import numpy as np

import sweep
from sweep.cube.cautions import has_failed

CELLS = 8
RANGES = {"beta": (0.25, 0.7), "level": (0.01, 0.12), "day": (5, 50), "share": (0.2, 0.8), "period": (9, 23)}

CONDITIONS = {
    "day": lambda t, y, p: t >= p.day,
    "after_a_saved_time": lambda t, y, p: t > 20,
    "on_a_saved_time": lambda t, y, p: t >= 30,
    "appointment": lambda t, y, p: t >= p.due,
    "brief": lambda t, y, p: (t > p.day) & (t < p.day + 0.01),
    "weekly": lambda t, y, p: t % 14 < 1,
    "wave": lambda t, y, p: jnp.sin(t / 3) > 0.9,
    "high": lambda t, y, p: p.level < y.I,
    "low": lambda t, y, p: p.level / 2 > y.I,
    "high_and_late": lambda t, y, p: (p.level < y.I) & (t > p.day),
    "either": lambda t, y, p: (y.S < 0.6) | (t >= p.day),
    "cases": lambda t, y, p: p.beta * y.S * y.I > p.level / 5,
    "sinking_level": lambda t, y, p: 3 * p.level * jnp.exp(-t / 30) < y.I,
    "counted": lambda t, y, p: y.count == 2,
    "slow": lambda t, y, p: p.beta < 0.3,
    "tally": lambda t, y, p: p.share < y.total,
}
EFFECTS = {
    "vaccinate": lambda t, y, p: {"S": y.S * (1 - p.share / 2), "R": y.R + y.S * p.share / 2},
    "isolate": lambda t, y, p: {"I": y.I * p.share, "R": y.R + y.I * (1 - p.share)},
    "seed": lambda t, y, p: {"I": y.I + p.level / 3},
    "cut": lambda t, y, p: {"beta": p.beta * p.share},
    "restore": lambda t, y, p: {"beta": 0.5},
    "adapt": lambda t, y, p: {"gamma": 0.08 + y.I + t / 1000},
    "book": lambda t, y, p: {"due": t + p.period, "S": y.S + 0.05},
    "count": lambda t, y, p: {"count": y.count + 1},
    "raise": lambda t, y, p: {"level": p.level * 1.5},
    "reset": lambda t, y, p: {"total": 0.0, "S": y.S + y.R / 2, "R": y.R / 2},
}
INTERVENTIONS = [
    {},
    {"pulses": [{"at": 30, "from": "S", "to": "R", "fraction": 0.2}]},
    {"pulses": [{"at": 0, "every": 17, "to": "I", "amount": 0.03}]},
    {"changes": [{"parameter": "beta", "from": 12, "until": 30, "scale": 0.6}]},
    {"changes": [{"parameter": "gamma", "scale": 1.5, "when": {"of": "I", "above": 0.07, "release": 0.02}}]},
]


def new_infections(t, y, p):
    return {"I": p.beta * y.S * y.I}


def field(t, y, p):
    cases = new_infections(t, y, p)["I"]
    recoveries = p.gamma * y.I
    waning = 0.02 * y.R
    return {"S": waning - cases, "I": cases - recoveries, "R": recoveries - waning, "total": cases, "count": 0.0}


def experiment_of(seed):
    rng = np.random.default_rng(seed)
    events = {}
    for number in range(rng.integers(2, 6)):
        when, sets = rng.choice(list(CONDITIONS)), rng.choice(list(EFFECTS))
        at_start = bool(rng.random() < 0.3)
        events[f"{when}_{sets}_{number}"] = sweep.Event(CONDITIONS[when], EFFECTS[sets], at_start=at_start)
    model = sweep.Model(
        field,
        {"S": 0.99, "I": 0.01, "R": 0.0, "total": 0.0, "count": 0.0},
        {"gamma": 0.1, "due": 15.5} | {name: low for name, (low, _) in RANGES.items()},
        infected=["I"],
        new_infections=new_infections,
        events=events,
    )
    cells = [{name: rng.uniform(*ends) for name, ends in RANGES.items()} for _ in range(CELLS)]
    values = ["final_S", "final_count", "peak_I", "total_incidence", "min_S", "peak_incidence"]
    return {
        "model": model,
        "scenarios": {f"cell{number}": cell for number, cell in enumerate(cells)},
        "time": {"end": 80, "every": 10},
        "outputs": {"values": values, "series": ["I", "incidence"]},
        "sensitivity": {"of": ["final_S", "peak_I", "total_incidence"], "to": ["beta", "level", "day", "share"]},
        **INTERVENTIONS[seed % len(INTERVENTIONS)],
    }


def judged(seed):
    """The statuses of the seed's cells, and the audit's entries."""
    with warnings.catch_warnings(action="ignore", category=sweep.SweepWarning):
        cube = sweep.run(experiment_of(seed), workers=1)
    return cube["status"].values.tolist(), json.loads(cube.attrs["audit"])["outputs"]


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        statuses, entries = judged(seed)
        checked, unchecked = (sum(entry[key] for entry in entries.values()) for key in ("checked", "unchecked"))
        print(seed, *experiment_of(seed)["model"].events, statuses, f"{checked} checked, {unchecked} not", flush=True)
        for name, entry in entries.items():
            if has_failed(entry):
                print("  WRONG", name, entry["worst"], flush=True)
