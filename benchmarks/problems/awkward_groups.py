"""Models in groups that differ widely, for measuring the accuracy of the default tolerances."""

from typing import Any

import numpy as np

from sweep import Model, State

_GROUPS = 12
_PLACES = np.arange(_GROUPS)
_DISTANCES = abs(_PLACES - _PLACES[:, None])
_SIZES = np.random.default_rng(0).permutation(np.geomspace(1e2, 1e6, _GROUPS))
_PACES = np.geomspace(0.4, 2.5, _GROUPS)
_IN_THE_FIRST = 1.0 * (_PLACES == 0)


def _line_of_towns(t: Any, y: Any, p: Any) -> dict[str, Any]:
    """The infection travels from town to town by rare visits, so that only one or two have an outbreak at a time."""
    prevalence = y.I / _SIZES
    new = p.beta * y.S * (prevalence + p.visits * ((_DISTANCES == 1) @ prevalence))
    return {"S": -new, "E": new - p.sigma * y.E, "I": p.sigma * y.E - p.gamma * y.I, "R": p.gamma * y.I}


def _paces(t: Any, y: Any, p: Any) -> dict[str, Any]:
    """All groups meet, but the disease runs six times as fast in the last as in the first."""
    new = p.beta * _PACES * y.S * (np.exp(-_DISTANCES / 2) @ (y.I / _SIZES))
    onsets = p.sigma * _PACES * y.E
    recoveries = p.gamma * _PACES * y.I
    return {"S": p.nu * y.R - new, "E": new - onsets, "I": onsets - recoveries, "R": recoveries - p.nu * y.R}


def _model(field: Any, seeds: np.ndarray, **parameters: float) -> Model:
    start = {"S": _SIZES, "E": 0.0, "I": seeds, "R": 0.0}
    states = {name: State(value, dims=["group"]) for name, value in start.items()}
    return Model(field, states, parameters, infected=["E", "I"], dims={"group": range(_GROUPS)})


AWKWARD_GROUPS = [
    _model(_line_of_towns, _IN_THE_FIRST, beta=0.6, sigma=0.4, visits=1e-4, gamma=0.15),
    _model(_paces, 1e-4 * _SIZES, beta=0.15, sigma=0.4, nu=0.003, gamma=0.15),
]
