"""A cube's main findings as short texts, from its metadata alone.

They describe the whole run. Its summary prints them, and the report repeats them where they apply.
"""

from collections.abc import Mapping

from sweep.base.names import counted, listing
from sweep.base.status import Method, Status
from sweep.cube.cautions import failed_cells, has_failed, nan_index
from sweep.cube.metadata import Audit, AuditEntry, CubeMetadata, GlobalIndices, ResolvedExperiment, Summary
from sweep.experiment.methods import METHODS

# A table of two columns: a text for each name.
Rows = dict[str, str]

MEANING_OF_R0 = (
    "R0 is that of the disease-free equilibrium, where any vaccination has run its course, and it ignores"
    " [[changes]], pulses and events"
)

_MOST_RANKED = 6
_ROUND_OFF = 1e-9  # of a value: a range that is no wider is shown as one number


def ranges(metadata: CubeMetadata) -> Rows:
    """The range of each output, and how many cells have each regime and each solver."""
    summary = metadata["summary"]
    rows = {}
    for name, (low, high) in summary["ranges"].items():
        rows[name] = _range(low, high)

    flags = summary["flags"]
    if "regime" in flags:
        rows["regime"] = _counts(flags["regime"])
    without_endemic_state = flags["status"].get(Status.no_endemic_state.name)
    if without_endemic_state:
        rows["endemic state"] = f"none in {without_endemic_state:,}"
    infeasible = flags["status"].get(Status.infeasible.name)
    if infeasible:
        rows["constraints"] = f"cannot be met in {infeasible:,}"
    solvers = {name: count for name, count in flags.get("solver", {}).items() if name != Method.none.name}
    if solvers.keys() - {Method.tsit5.name}:  # the usual one goes without saying
        rows["solver"] = _counts(solvers)
    return rows


def first_observed(experiment: ResolvedExperiment) -> float:
    """The time from which outputs count. A start that is a date is the time 0."""
    time = experiment.get("time", {})
    start = time.get("observe_from", time.get("start", 0))
    return 0.0 if isinstance(start, str) else float(start)


def growth_below_threshold(metadata: CubeMetadata) -> str:
    """A line if the ranges alone prove that some cell with R0 < 1 has Rt > 1 or a late peak, and otherwise ""."""
    known = {}
    for name, (low, high) in metadata["summary"]["ranges"].items():
        if low is not None and high is not None:
            known[name] = (low, high)
    if "R0" not in known or "period" in metadata["experiment"].get("time", {}) or failed_cells(metadata):
        return ""

    def exceeds(name: str, level: float) -> bool:
        """In every cell while some have R0 < 1, or in some while all have."""
        (least_R0, most_R0), (low, high) = known["R0"], known[name]
        return (least_R0 < 1 - _ROUND_OFF and low > level) or (most_R0 < 1 - _ROUND_OFF and high > level)

    if "Rt" in known:
        return f"Rt exceeds 1 even where R0 < 1. {MEANING_OF_R0}." if exceeds("Rt", 1 + _ROUND_OFF) else ""
    for name in known:
        if name.startswith("peak_time_") and exceeds(name, first_observed(metadata["experiment"])):
            subject = name.removeprefix("peak_time_")
            return f"{subject} peaks after the start even where R0 < 1. {MEANING_OF_R0}: ask for the series Rt."
    return ""


def _range(low: float | None, high: float | None) -> str:
    if low is None or high is None:
        return "no value"
    if high - low <= _ROUND_OFF * abs(high):
        return f"{low:.6g}"
    return f"{low:.4g} to {high:.4g}"


def _counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{name} in {count:,}" for name, count in counts.items())


def rankings(metadata: CubeMetadata) -> dict[str, Rows]:
    """By title, the tables that say what matters most to each output: by local indices, and by global ones."""
    tables = {}
    local_rows = _local_rankings(metadata["summary"])
    if local_rows:
        tables["Parameters that matter most (mean normalized index)"] = local_rows

    study = metadata.get("global_indices")
    if study and study["rankings"]:
        title = f"Factors that matter most (mean {_ranking_label(study['method'])}, n = {study['n']:,})"
        tables[title] = _global_rankings(study)
    return tables


def _local_rankings(summary: Summary) -> Rows:
    """Ranked by the mean size, since an index that changes its sign may have a mean near zero."""
    rows = {}
    for output, by_parameter in summary["indices"].items():
        means = {}
        sizes = {}
        for parameter, index in by_parameter.items():
            means[parameter] = index["mean"]
            sizes[parameter] = index["mean_size"]
        if means:
            rows[output] = _ranked(means, sizes, with_sign=True)
    return rows


def _global_rankings(study: GlobalIndices) -> Rows:
    method = METHODS.get(study["method"])  # a newer version may have written the cube
    is_signed = method is not None and method.is_signed
    rows = {}
    for output, by_factor in study["rankings"].items():
        rows[output] = _ranked(by_factor, by_factor, with_sign=is_signed)
    return rows


def _ranking_label(method: str) -> str:
    """What the method's ranking index is called. A cube from a later version may name an unknown method."""
    if method in METHODS:
        return METHODS[method].ranking_label
    return f"{method} index"


def _ranked(values: Mapping[str, float], sizes: Mapping[str, float], with_sign: bool) -> str:
    """The names with the largest `sizes`, each with its value."""
    order = sorted(values, key=lambda name: abs(sizes[name]), reverse=True)
    number_format = "+.3g" if with_sign else ".3g"
    texts = [f"{name} {values[name]:{number_format}}" for name in order[:_MOST_RANKED]]
    if len(order) > _MOST_RANKED:
        texts.append("...")
    return ", ".join(texts)


def backends(by_stage: Mapping[str, str]) -> str:
    """The one backend that ran every stage, or else each stage with its own."""
    distinct = set(by_stage.values())
    if not distinct:
        return "none"
    if len(distinct) == 1:
        return distinct.pop()
    return "; ".join(f"{stage} on {backend}" for stage, backend in by_stage.items())


def nan_indices(metadata: CubeMetadata) -> Rows:
    """For each index that is NaN somewhere: how often, where and why."""
    rows = {}
    for name, by_reason in metadata["summary"].get("nan_indices", {}).items():
        texts = [nan_index(reason, entry) for reason, entry in by_reason.items()]
        rows[name] = "; ".join(texts)
    return rows


def audit(result: Audit) -> str:
    """The audit's verdict in one line."""
    if not result:
        return "skipped"
    entries = result["outputs"]
    checked = {name: entry for name, entry in entries.items() if _was_checked(entry)}
    if not checked:
        return "nothing could be checked"

    # Costly outputs are checked on fewer cells.
    counts = [entry.get("cells", result["cells"]) for entry in checked.values()]
    cells = counted(max(counts), "cell")
    if min(counts) < max(counts):
        cells += f" (some outputs on only {min(counts):,} of them)"

    failed = [name for name, entry in entries.items() if has_failed(entry)]
    if failed:
        return f"FAILED for {listing(failed)}, in a sample of {cells}"

    def share_of_promise(name: str) -> float:
        return checked[name]["error"] / checked[name]["promise"]

    nearest = max(checked, key=share_of_promise)
    entry = checked[nearest]
    return (
        f"passed on {cells}; the error nearest its limit is {entry['error']:.1e} in {nearest}, where"
        f" {entry['promise']:.0e} is allowed"
    )


def _was_checked(entry: AuditEntry) -> bool:
    """Whether the audit judged any of the output's values. An entry without that count stands for checked ones."""
    return "checked" not in entry or entry["checked"] > 0
