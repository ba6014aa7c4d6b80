"""What the report and the summary say of [optimize] and [fit]: the question, the estimates, and how to ask again."""

import csv
import io
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sweep.base.names import listing
from sweep.cube.metadata import CubeMetadata, ResolvedExperiment

ESTIMATES_TITLE = "Estimates, with 95% intervals"
_MOST_CELLS = 6  # whose estimates are listed
_SET = "data_set"  # the heading for the labels of several sets of data
_METHODS = {"likelihood": "by maximum likelihood", "posterior": "by drawing from the posterior"}


def question(experiment: ResolvedExperiment) -> str:
    """What each cell searches for, as a sentence; empty if nothing."""
    if "fit" in experiment:
        fit = experiment["fit"]
        fitted = listing(fit["parameters"])
        return f"Each cell fits {fitted} to the reports of {listing(fit['observe'])}, {_METHODS[fit['method']]}."
    if "optimize" not in experiment:
        return ""

    asked = experiment["optimize"]
    goal = f"the least {asked['minimize']}" if "minimize" in asked else f"the greatest {asked['maximize']}"
    ranges = [f"{name} from {low:g} to {high:g}" for name, (low, high) in asked["over"].items()]
    limits = []
    for name, ends in asked.get("subject_to", {}).items():
        limits += [f"{name} {'at most' if end == 'max' else 'at least'} {level}" for end, level in ends.items()]
    provided = f", with {' and '.join(limits)}" if limits else ""
    return f"Each cell finds {goal}, over {', '.join(ranges)}{provided}."


def estimates(metadata: CubeMetadata, read: Callable[[str], np.ndarray]) -> dict[str, str]:
    """For each fitted parameter, each cell's estimate and interval, if there are few cells. `read` gives a variable."""
    fit = metadata["experiment"].get("fit")
    if fit is None or metadata["summary"]["cells"] > _MOST_CELLS:
        return {}
    rows = {}
    for label in fit["parameters"]:
        columns = [read(f"fitted_{label}{suffix}").ravel() for suffix in ("", "_low", "_high")]
        texts = [f"{value:.5g} ({low:.4g} to {high:.4g})" for value, low, high in zip(*columns, strict=True)]
        rows[label] = "; ".join(texts)
    return rows


def fit_as_written(fit: Mapping[str, Any]) -> dict[str, object]:
    """The section that gives this record again, if `data_text` is saved as data.csv."""
    written = {key: value for key, value in fit.items() if key != "ends_of_priors"}  # those follow from the bounds
    written["data"] = "data.csv"
    if fit["data"]["sets"]:
        written["by"] = _SET
    written["observe"] = {}
    written["parameters"] = dict(fit["parameters"])
    for column, observed in fit["observe"].items():
        keys = {key: value for key, value in observed.items() if key != "values"}
        if keys.get("spread") == f"spread_{column}":  # the name that a spread gets if it is left out
            del written["parameters"][keys.pop("spread")]
        written["observe"][column] = keys
    return written


def data_text(fit: Mapping[str, Any]) -> str:
    """The reports as a CSV file."""
    data = fit["data"]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    labels = [[label] for label in data["sets"]] or [[]]
    writer.writerow([_SET] * len(labels[0]) + ["time", *fit["observe"]])
    for number, label in enumerate(labels):
        for report in np.flatnonzero(data["has_row"][number]):
            values = [observed["values"][number][report] for observed in fit["observe"].values()]
            cells = ["" if value is None or math.isnan(value) else value for value in values]
            writer.writerow([*label, data["times"][report], *cells])
    return text.getvalue()
