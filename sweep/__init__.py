"""Parameter sweeps and sensitivity analysis for epidemic ODE models.

Importing this package loads nothing heavy and changes no setting of JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .base import started as _started  # noqa: F401
from .base.errors import InputError, SweepError, SweepWarning
from .base.version import __version__

if TYPE_CHECKING:
    from .analysis.analyze import analyze
    from .display.export import export
    from .display.plot import plot
    from .display.report import report
    from .jax_function.building import function
    from .jobs.global_indices import global_indices
    from .jobs.run import run
    from .model.declarations import Event, Observable, Parameter, State
    from .model.loading import load_model
    from .model.model import Model

_HOMES = {
    "Event": "model.declarations",
    "Model": "model.model",
    "Observable": "model.declarations",
    "Parameter": "model.declarations",
    "State": "model.declarations",
    "analyze": "analysis.analyze",
    "export": "display.export",
    "function": "jax_function.building",
    "global_indices": "jobs.global_indices",
    "load_model": "model.loading",
    "plot": "display.plot",
    "report": "display.report",
    "run": "jobs.run",
}

__all__ = [
    "Event",
    "InputError",
    "Model",
    "Observable",
    "Parameter",
    "State",
    "SweepError",
    "SweepWarning",
    "__version__",
    "analyze",
    "export",
    "function",
    "global_indices",
    "load_model",
    "plot",
    "report",
    "run",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
