"""The arrays that a fit adds to the cube."""

from enum import IntEnum

from sweep.experiment.search import Coordinate, Result
from sweep.experiment.spec import Factor
from sweep.model.targets import Targets

from .spec import Data, Observation

REPORT = "report"
PROFILE_POINT = "profile_point"
# A profile is stored at these shares of the way from the estimate to each end of its interval.
PROFILE_SHARES = (0.25, 0.5, 0.75, 1.0, 1.25)
PROFILE_POINTS = 2 * len(PROFILE_SHARES) + 1


class Finding(IntEnum):
    """What the data say of one parameter. Of two that apply, the higher is stored."""

    unknown = -1
    identified = 0
    limited_by_another_range = 1  # at an end of its interval, another parameter is held back by its range
    interval_reaches_bound = 2
    on_bound = 3
    not_identifiable = 4
    interval_not_found = 5


class Agreement(IntEnum):
    """Whether the starts lead to the same best fit. Of two that apply, the higher is stored."""

    unknown = -1
    agree = 0
    best_found_once = 1
    several_optima = 2  # separate ones, which the data cannot tell apart


class Scatter(IntEnum):
    """How far the reports lie from the fit."""

    unknown = -1
    as_the_noise_allows = 0
    too_wide = 1


def coordinates(observations: list[Observation], data: Data, time_unit: str) -> list[Coordinate]:
    """The times of the reports, and the reports too if all cells have the same."""
    found = [Coordinate("report_time", REPORT, data.times, "time of the report", time_unit)]
    if not data.labels:
        for observation, values in zip(observations, data.values, strict=True):
            found.append(Coordinate(f"observed_{observation.column}", REPORT, values[0], _reported(observation)))
    return found


def _reported(observation: Observation) -> str:
    return f"reported {observation.column}"


def of_any_method(factors: list[Factor], observations: list[Observation], data: Data, targets: Targets) -> list[Result]:
    results = []
    for factor in factors:
        label = factor.target.label
        unit = _unit(factor, targets)
        results.append(Result(f"fitted_{label}", f"estimate of {label}", unit, kind="fitted", subject=label))
        for end, side in [("low", "lower"), ("high", "upper")]:
            results.append(Result(f"fitted_{label}_{end}", f"{side} end of the 95% interval of {label}", unit))
    results.append(Result("log_likelihood", "log likelihood at the estimate", "1", kind="log_likelihood"))

    for observation in observations:
        column = observation.column
        long_names = {
            f"expected_{column}": f"expected {column}",
            f"expected_{column}_low": f"lower end of the 95% band of the expected {column}",
            f"expected_{column}_high": f"upper end of the 95% band of the expected {column}",
            f"residual_{column}": f"standardised residual of {column}",
        }
        if data.labels:
            long_names[f"observed_{column}"] = _reported(observation)
        results += [Result(name, long_name, dims=(REPORT,)) for name, long_name in long_names.items()]
    return results


def of_likelihood(factors: list[Factor], targets: Targets) -> list[Result]:
    """What only maximum likelihood gives."""
    results = []
    for factor in factors:
        label = factor.target.label
        results += [
            Result(f"finding_{label}", f"what the data say of {label}", flags=Finding),
            Result(f"profile_{label}", f"profile log likelihood of {label}", "1", dims=(PROFILE_POINT,)),
            Result(f"profile_{label}_at", f"{label} along its profile", _unit(factor, targets), dims=(PROFILE_POINT,)),
        ]
    results.append(Result("starts_at_best", "number of starts that reached the best fit", "1"))
    results.append(Result("starts_agreement", "whether the starts agree", flags=Agreement))
    results.append(Result("scatter", "how far the reports lie from the fit", flags=Scatter))
    return results


def _unit(factor: Factor, targets: Targets) -> str:
    declared = targets.declared.get(factor.target.name)
    return "" if declared is None else declared.unit
