"""The arrows of a phase portrait.

They need the model's code, and the source in a cube is never run. So they are drawn only for a built-in model, or for
one that the caller names; either must have the very source that made the cube.

A model has more states than the two that are shown. The others are held as the run ends, except for one state of
susceptibles, which makes up the difference so that the population keeps its size.
"""

import json
from pathlib import Path

import numpy as np
import xarray
from matplotlib.axes import Axes

from sweep.base import shipped
from sweep.base.errors import InputError
from sweep.model.formulas import computed
from sweep.model.loading import find_model, source_of
from sweep.model.model import Model
from sweep.model.targets import Targets

from .view import View

_ARROWS = 17  # along each axis
_SPACING = 1.4  # about the distance between two arrows, in arrow lengths
_COLOUR = "#AAAAAA"


def trusted_model(view: View) -> Model | None:
    """The model that made the cube, or None if it is neither built in nor named by the caller."""
    stored_source = view.cube.attrs.get("model_source")
    if view.model is None:
        name = view.cube.attrs.get("model_name")
        if name not in shipped.models():
            return None
        built_in = find_model(str(name), Path())
        return built_in if source_of(built_in) == stored_source else None

    model = view.model
    if not isinstance(model, Model):
        model = find_model(str(model), Path())
    if source_of(model) != stored_source:
        raise InputError(
            "--model is not the model that made this cube: its source differs. Give that one, or leave --model out."
        )
    return model


def draw_direction_field(ax: Axes, model: Model, run: xarray.Dataset, pair: list[str]) -> bool:
    """Whether the arrows could be drawn. That needs two single states on the axes, and the end of every state.

    run: the cube, cut to one cell.
    """
    for name in pair:
        if name not in model.states or model.states[name].dims:
            return False
    final_state = _final_state(model, run)
    if final_state is None or not _holds_derived_values(model, run):
        return False

    p = _parameters(model, run)
    end_time = float(run["time"][-1])
    shown = [int(model.equations.positions[name]) for name in pair]
    balancing = _balancing_state(model, p, shown)
    limits = np.array([ax.get_xlim(), ax.get_ylim()])
    points = _grid(limits, only_positive=final_state.min() >= 0)

    rates = []
    for point in points:
        state = final_state.copy()
        state[shown] = point
        if balancing is not None:
            state[balancing] -= (point - final_state[shown]).sum()
        rates.append(model.equations.evaluate(state, p, end_time)["rates"][shown])

    arrows = _of_equal_length(np.array(rates), limits)
    ax.quiver(*points.T, *arrows.T, color=_COLOUR, angles="xy", scale_units="xy", scale=1, width=0.003, zorder=0)
    ax.set(xlim=limits[0], ylim=limits[1])  # which the arrows would have widened
    return True


def _holds_derived_values(model: Model, run: xarray.Dataset) -> bool:
    """Whether the cell has all of each derived parameter. It lacks a matrix, and a slice may have cut a vector."""
    for label in json.loads(run.attrs["experiment"]).get("derived", {}):
        declared = model.parameters.get(label)
        if declared is not None and (label not in run or run[label].shape != declared.value.shape):
            return False
        if label.partition("[")[0] in model.parameters and label not in run:
            return False
    return True


def _final_state(model: Model, run: xarray.Dataset) -> np.ndarray | None:
    """The state vector at the end of the run, or None if the cube does not hold all of it."""
    parts = []
    for name, state in model.states.items():
        if name in run:
            end = run[name].isel(time=-1)
        elif f"final_{name}" in run:
            end = run[f"final_{name}"]
        else:
            return None
        if end.shape != state.value.shape:  # the slice has cut one of the state's own dimensions
            return None
        parts.append(np.ravel(end.values))
    return np.concatenate(parts)


def _parameters(model: Model, run: xarray.Dataset) -> dict[str, np.ndarray]:
    """The values in this cell: the experiment's fixed ones, the swept and derived ones, and those of formulas."""
    experiment = json.loads(run.attrs["experiment"])
    fixed = experiment["parameters"]
    derived = experiment.get("derived", {})
    with_formula = computed(model.parameters)
    p = {}
    for name, declared in model.parameters.items():
        default = np.full_like(declared.value, np.nan) if name in with_formula else declared.value
        p[name] = np.array(fixed.get(name, default), float)

    targets = Targets(model, {})
    for label in fixed:
        name, bracket, _ = label.partition("[")
        if bracket and name in with_formula:
            p[name][targets.find(label).index] = fixed[label]
    for label in map(str, [*run.coords, *derived]):
        name, _, _ = label.partition("[")
        if name not in p or (run[label].ndim > 0 and label not in derived):
            continue
        index = targets.find(label).index
        if index is None:
            p[name][...] = run[label].values
        else:
            p[name][index] = run[label].values.item()
    for name in with_formula:
        p[name] = np.where(np.isnan(p[name]), model.equations.formulas.evaluate(name, p), p[name])
    return p


def _balancing_state(model: Model, p: dict[str, np.ndarray], shown: list[int]) -> int | None:
    """The position of the first susceptible state. None if there is none, or if one is on an axis."""
    from sweep.model.probing import Probe  # it loads JAX, which no other picture needs

    if model.new_infections is None:
        return None
    origins = Probe(model.equations, p).origins
    susceptible = np.flatnonzero(origins.any(axis=1))
    if susceptible.size == 0 or np.isin(susceptible, shown).any():
        return None
    return int(susceptible[0])


def _grid(limits: np.ndarray, only_positive: bool) -> np.ndarray:
    """(point, axis): evenly spaced points within `limits`, which is (axis, end)."""
    ticks = []
    for low, high in limits:
        if only_positive:
            low = max(low, 0)
        ticks.append(np.linspace(low, high, _ARROWS))
    return np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, 2)


def _of_equal_length(rates: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """(point, axis): the rates, scaled to one length when each is measured as a share of its axis. Zero stays zero."""
    spans = limits[:, 1] - limits[:, 0]
    shares = rates / spans
    lengths = np.hypot(shares[:, 0], shares[:, 1])
    lengths = np.where(lengths > 0, lengths, np.inf)
    return rates / lengths[:, np.newaxis] / (_SPACING * _ARROWS)
