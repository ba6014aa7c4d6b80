"""Runs one case as a user would, at the default settings, and judges it by the suite's own tolerances."""

import warnings
from enum import Enum
from typing import NamedTuple

import numpy as np

import sweep
from sweep.base.status import Status


class Verdict(Enum):
    passed = "passed"
    refused = "refused"  # with an `InputError`
    flagged = "flagged"  # the numbers are not right, and the cell's status says that it failed
    wrong = "wrong"  # the numbers are not right, and the status says nothing
    crashed = "crashed"


class Outcome(NamedTuple):
    verdict: Verdict
    reason: str = ""


def outcome_of(case, backend="auto"):
    try:
        with warnings.catch_warnings(action="ignore", category=sweep.SweepWarning):
            return _judged(case, backend)
    except sweep.InputError as error:
        return Outcome(Verdict.refused, str(error))
    except Exception as error:
        return Outcome(Verdict.crashed, repr(error))


def _judged(case, backend):
    settings = case.settings()
    if settings is None:
        sweep.load_model(case.model)
        return Outcome(Verdict.wrong, "the model was accepted, although its case is no time course")

    end = settings.start + settings.duration
    every = settings.duration / settings.steps
    experiment = {
        "model": str(case.model),
        "time": {"end": end, "every": every},  # SBML's time always begins at 0
        "outputs": {"series": settings.series},
    }
    cube = sweep.run(experiment, backend=backend, workers=1, audit=False)
    times = np.linspace(settings.start, end, settings.steps + 1)
    cube = cube.sel(time=times, method="nearest", tolerance=every / 1000)

    status = Status(int(cube["status"]))
    found = np.stack([cube[name].values for name in settings.series], axis=1)
    right = case.right_answers()[:, 1:]
    is_right = np.isclose(found, right, rtol=settings.relative, atol=settings.absolute, equal_nan=True)
    if is_right.all():
        return Outcome(Verdict.passed, f"with the status {status.name}" if status.is_failure else "")

    row, column = np.argwhere(~is_right)[0]
    reason = f"{settings.series[column]} at {times[row]:g} is {found[row, column]:.8g}, not {right[row, column]:.8g}"
    is_withheld = np.isnan(found[~is_right]).all()
    if status.is_failure and is_withheld:
        return Outcome(Verdict.flagged, f"{status.name}: {reason}")
    return Outcome(Verdict.wrong, reason)
