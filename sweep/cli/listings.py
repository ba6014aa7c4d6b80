"""What `sweep models` prints: the shipped models and experiments, or the declarations of one model."""

import tomllib
from pathlib import Path

import numpy as np

from sweep.base import shipped
from sweep.model.declarations import Parameter
from sweep.model.loading import find_model, load_model
from sweep.model.normalise import span
from sweep.model.sbml.describing import description

from .summary import table

_LARGEST_ARRAY_IN_FULL = 20  # elements


def show_shipped() -> None:
    """Prints each with its title. The models are not checked, which would load JAX."""
    models = {}
    for name in shipped.models():
        first_line, _, _ = find_model(name, Path()).doc.partition("\n")
        models[name] = first_line
    table("Models", models)

    experiments = {}
    for name, path in shipped.experiments().items():
        experiments[name] = tomllib.loads(path.read_text(encoding="utf-8"))["title"]
    table("\nExperiments", experiments)


def show_model(name_or_path: str) -> None:
    """Prints the model's states, parameters and observables, with their defaults."""
    model = load_model(name_or_path)
    system = model._system
    if system is not None:
        print(description(model, system))
        return
    print(f"{model.name}: {model.doc}".rstrip(": "))

    states = {}
    for name, state in model.states.items():
        states[name] = f"{_value_text(state.value):<10} {state.doc}"
        if name in model.infected:
            states[name] += " (infected)"
    table("\nStates, at the start", states)

    parameters = {name: _parameter_text(parameter) for name, parameter in model.parameters.items()}
    table("\nParameters", parameters)

    observables = {name: observable.doc for name, observable in model.observables.items()}
    table("\nObservables", observables)


def _parameter_text(parameter: Parameter) -> str:
    """Its default, unit and bounds in columns, and then its description and source."""
    low, high = span(parameter.bounds)
    bounds = f"{low:g} to {high:g}"
    text = f"{_value_text(parameter.value):<11} {parameter.unit:<14} {bounds:<10} {parameter.doc}"
    if parameter.source:
        text += f" [{parameter.source}]"
    return text


def _value_text(value: np.ndarray) -> str:
    """A number or an array, on one line."""
    if value.ndim == 0:
        return f"{value:.6g}"
    in_rows = np.array2string(value, separator=", ", threshold=_LARGEST_ARRAY_IN_FULL)
    return " ".join(in_rows.split())
