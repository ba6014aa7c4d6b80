"""What a fit by maximum likelihood has found that a user must know, in words. It is read off the cube's flags."""

from collections.abc import Mapping

from .metadata import CubeMetadata

# By the meaning of a flag: what is the case, and what follows from it. {} stands for the parameter.
_FINDINGS = {
    "limited_by_another_range": (
        "The interval of {} is cut short by the range of another parameter",
        "Widen the ranges, unless they are known for certain.",
    ),
    "interval_reaches_bound": (
        "The interval of {} reaches an end of its range",
        "The data set no limit on that side, within the range.",
    ),
    "on_bound": (
        "The estimate of {} lies on a bound",
        "A better fit may lie beyond it, and the other intervals take it for granted. Widen the range if you can.",
    ),
    "not_identifiable": (
        "{} is not identifiable",
        "Other values fit as well, so the estimate is arbitrary, and its interval reflects the ranges. Fix it or a"
        " parameter that it trades off against, or observe more.",
    ),
    "interval_not_found": (
        "An end of the interval of {} was not found",
        "It is NaN. The model could not be solved or fitted beyond some value; narrow the ranges.",
    ),
}
# Of a spread that was left out, and so has a range that the user did not choose.
_OF_K = "If that is the upper one, the counts scatter no more than Poisson noise does, which would do as well."
_OF_SD = "If that is the lower one, the model passes through the reports. Give the spread that they really have."
_OF_CELL = {
    ("starts_agreement", "best_found_once"): (
        "The starts disagree",
        "At most one reached the best fit, so a better one may have been missed. Raise [fit] starts, or narrow the"
        " ranges.",
    ),
    ("starts_agreement", "several_optima"): (
        "The starts disagree",
        "Separate sets of values fit about equally well. The intervals span them all; look at the profiles.",
    ),
    ("scatter", "too_wide"): (
        "The reports lie farther from the fit than their noise allows",
        'So the intervals are too narrow. Estimate the spread, as of "negative_binomial" noise, or change the model.',
    ),
}


def fit_doubts(attrs: CubeMetadata) -> list[str]:
    """A message for each flag of a fit that occurs, but those that mean all is well."""
    flags = attrs["summary"]["flags"]
    cells = attrs["summary"]["cells"]
    if "starts_agreement" not in flags:
        return []

    messages = []
    for name, counts in flags.items():
        if not name.startswith("finding_"):
            continue
        label = name.removeprefix("finding_")
        for meaning, (finding, advice) in _FINDINGS.items():
            if meaning in counts:
                if meaning in ("on_bound", "interval_reaches_bound"):
                    advice = _of_own_spread(label, attrs) or advice
                messages.append(f"{finding.format(label)}{_where(counts[meaning], cells, name)}. {advice}")

    for (name, meaning), (finding, advice) in _OF_CELL.items():
        if meaning in flags[name]:
            messages.append(f"{finding}{_where(flags[name][meaning], cells, name)}. {advice}")
    return messages


def _of_own_spread(label: str, attrs: CubeMetadata) -> str:
    """The advice if the label is that of a spread which was left out, and otherwise nothing."""
    record = attrs["experiment"]["fit"]
    assert isinstance(record, Mapping)
    for column, observed in record["observe"].items():
        if label == f"spread_{column}" == observed.get("spread"):
            return _OF_K if observed["noise"] == "negative_binomial" else _OF_SD
    return ""


def _where(count: int, cells: int, variable: str) -> str:
    return "" if cells == 1 else f" in {count:,} of {cells:,} cells (see {variable})"
