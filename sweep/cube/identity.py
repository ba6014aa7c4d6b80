"""What makes two runs the same run."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweep.base import toolchain
from sweep.experiment.spec import Experiment
from sweep.model.loading import source_of


def _digest(data: str | bytes) -> str:
    return hashlib.sha256(data.encode() if isinstance(data, str) else data).hexdigest()


def identity(experiment: Experiment, first_inputs: np.ndarray) -> dict[str, Any]:
    """The attributes by which a cube or a shard is recognised."""
    model = experiment.problem.model
    source = source_of(model)
    marks = {
        # Rounded, since libraries may differ in the last digit from one machine to the next.
        "sample": _digest(first_inputs.astype("<f4").tobytes()) if experiment.sample else "",
        "program": _digest(repr((model._equations.fingerprint, model.infected, list(model.states), model.dims))),
        "toolchain": toolchain.digest(),
    }
    return {
        "experiment": json.dumps(experiment.resolved, ensure_ascii=False),
        "model_name": model.name,
        "model_source": source,
        "model_sha256": _digest(source),
        "identity": json.dumps(marks),
    }


def token(attrs: Mapping[str, Any]) -> str:
    return _digest(attrs["experiment"] + attrs["model_sha256"] + attrs["identity"])[:16]


def _ordered(name: str, section: Any) -> Any:
    """Axes and factors are the same only in the same order."""
    return json.dumps(section, sort_keys=name not in ("grid", "scenarios", "sample"))


def difference(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> str | None:
    """What differs between two runs, in words, or None."""
    a, b = (json.loads(attrs["experiment"]) for attrs in (ours, theirs))
    if ours["model_sha256"] != theirs["model_sha256"]:
        return "the model's source differs"
    for name in sorted((a.keys() | b.keys()) - {"model"}):
        if _ordered(name, a.get(name)) != _ordered(name, b.get(name)):
            return f"the {name} differs" if name in ("title", "description") else f"[{name}] differs"
    a, b = (json.loads(attrs["identity"]) for attrs in (ours, theirs))
    if a["sample"] != b["sample"]:
        return "the sample that the seed gives differs"
    # The traced program catches data that the model reads, but only one toolchain traces it the same way.
    return (
        "what the model computes differs" if a["toolchain"] == b["toolchain"] and a["program"] != b["program"] else None
    )
