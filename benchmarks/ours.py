"""The benchmark's experiments, as episweep takes them. None changes a setting of the solver."""

from typing import Any

import jax.numpy as jnp
import numpy as np

import sweep
from models.norovirus import in_groups

from .problems import grouped_seir, sveirs
from .problems.grids import Grid
from .problems.system import END

Entries = dict[str, Any]

FULL_POINTS = 32  # on each of four axes, which makes about a million cells
_YEAR = {"end": END}


def on_grid(entries: Entries, grid: Grid) -> Entries:
    return entries | {"grid": {name: axis.tolist() for name, axis in grid.items()}}


_GRID = sveirs.Sveirs().grid(FULL_POINTS)
SWEPT = list(_GRID)
_SVEIRS = on_grid({"model": "sveirs", "time": _YEAR}, _GRID)

STANDARD = _SVEIRS | {"outputs": {"values": ["R0", "peak_I", "peak_time_I", "total_incidence", "final_S"]}}
DERIVATIVES = STANDARD | {"sensitivity": {"of": ["peak_I", "total_incidence"], "to": SWEPT}}
MAIN_JOB = STANDARD | {"sensitivity": {"of": ["R0", "peak_I"], "to": SWEPT}}  # the shipped masks_and_vaccines
SERIES = _SVEIRS | {"outputs": {"series": ["I"]}}
R0_MAP = _SVEIRS | {"outputs": {"values": ["R0"]}, "sensitivity": {}}
EQUILIBRIA = _SVEIRS | {"outputs": {"values": ["endemic_I", "endemic_growth_rate"]}}
# The final S is there to be compared with the plain script's.
FIRST_LOOK = _SVEIRS | {
    "outputs": {"values": ["R0", "peak_I", "endemic_I", "final_S"]},
    "sensitivity": {"of": ["R0", "peak_I", "endemic_I"], "to": SWEPT},
}
SOBOL: Entries = {
    "model": "sveirs",
    "time": _YEAR,
    "outputs": {"values": ["R0", "peak_I", "total_incidence"]},
    "sample": {
        "n": 2**18,
        "seed": 1,
        "factors": {
            "beta": {"uniform": [0.5, 2.0]},
            "phi": {"uniform": [0.0, 0.8]},
            "delta": {"loguniform": [1e-4, 0.1]},
            "theta": {"uniform": [0.5, 1.0]},
        },
    },
}

NOROVIRUS_R0: Entries = {
    "model": "norovirus",
    "outputs": {"values": ["R0"]},
    "sensitivity": {"to": ["beta", "hygiene", "uptake", "efficacy"]},
}
NOROVIRUS_EQUILIBRIA: Entries = {"model": "norovirus", "outputs": {"values": ["endemic_beds", "regime"]}}


def norovirus(groups: int) -> Entries:
    return {"model": in_groups(groups), "time": _YEAR, "outputs": {"values": ["peak_beds", "final_deaths"]}}


def seasonal() -> Entries:
    plain = sweep.load_model("sveirs")

    def field(t: Any, y: Any, p: Any) -> dict[str, Any]:
        states = [y[name] for name in plain.states]
        cell = [p[name] for name in SWEPT]
        *rates, _ = sveirs.rates_and_incidence(states, cell, sveirs.season(t, jnp))
        return dict(zip(plain.states, rates, strict=True))

    first_day, last_day = sveirs.CLOSURE
    return {
        "model": sweep.Model(field, plain.states, plain.parameters, infected=plain.infected),
        "time": _YEAR,
        "changes": [{"parameter": "beta", "from": first_day, "until": last_day, "scale": sveirs.CLOSURE_SCALE}],
        "outputs": {"values": ["final_S", "peak_I"]},
    }


def grouped() -> Entries:
    system = grouped_seir.GroupedSeir()
    names = grouped_seir.COMPARTMENTS

    def field(t: Any, y: Any, p: Any) -> dict[str, Any]:
        rates = system.rates(t, [y[name] for name in names], (p.beta, p.gamma), jnp)
        return dict(zip(names, rates, strict=True))

    model = sweep.Model(
        field,
        initial={name: sweep.State(start, dims=["group"]) for name, start in zip(names, system.start, strict=True)},
        parameters={"beta": 0.05, "gamma": 0.2},
        infected=["E", "I"],
        dims={"group": range(grouped_seir.GROUPS)},
    )
    return {"model": model, "time": _YEAR, "outputs": {"values": [f"final_{name}" for name in names]}}


def seir_with_one_in_a_thousand(sigma: float) -> Entries:
    """A million cells of `seir`. One in each thousand has this sigma, and the others an ordinary one."""
    grid = {"beta": np.linspace(0.002, 0.01, 1000), "sigma": np.append(np.linspace(0.2, 1, 999), sigma)}
    return on_grid({"model": "seir", "time": _YEAR, "outputs": {"values": ["peak_I", "final_S"]}}, grid)
