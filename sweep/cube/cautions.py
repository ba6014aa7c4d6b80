"""What a user should be told about a stored cube: failed cells, a failed audit, and other reasons for doubt.

It all comes from the cube's attributes, so the command, `sweep.run` and the report say the same, and say it again for
a cube that was finished earlier.
"""

from collections.abc import Iterable, Mapping

from sweep.base import sampling
from sweep.base.names import counted, listing
from sweep.base.status import MEANINGS, Status
from sweep.experiment.kinds import KINDS

from . import optimum_cautions
from .fit_cautions import fit_doubts
from .metadata import Audit, AuditEntry, Cause, CubeMetadata, NanIndices, NanReason, Summary

# The keys of both tables are stored in cubes, so they must not change. The wording may.
ADVICE: dict[Cause, str] = {
    "tolerance": (
        "Lower [solver] rtol: the output may be very sensitive here. If the run's value then stays as it is, please"
        " report it."
    ),
    "max_step": (
        "The model changes with time, and the solver may have stepped over a brief change. Set [solver] max_step to"
        " less than the briefest; if that does not help, lower rtol."
    ),
    "equilibrium": (
        "The run's search has probably missed an equilibrium, which no tolerance mends. Do not rely on the equilibria"
        " of such cells; a long run from a heavy seed shows where the model settles."
    ),
    "compiler": (
        "This points to a fault in episweep. Run again with --backend xla: if the audit then passes, the fault is in"
        " the simd compiler, and those results are right. Please report it either way."
    ),
    "engine": "This points to a fault in episweep. Do not rely on this output, and please report it.",
}
NAN_REASONS: dict[NanReason, str] = {
    "missing": "the output itself is missing",
    "zero": "the output is 0, which an index divides by",
    "no_derivative": "the derivative does not exist, as at a kink, a jump or an infinite slope",
}

_MOST_PARAMETERS_NAMED = 6  # in one message; the rest are counted


def failures(counts: Mapping[str, int], first: Mapping[str, str]) -> list[str]:
    """A message for each status that is a failure.

    counts: by status, the number of cells.
    first: by status, where it first occurs, if that is known.
    """
    messages = []
    for name, count in counts.items():
        status = Status[name]
        if not status.is_failure:
            continue
        verb = "has" if count == 1 else "have"
        message = f"{counted(count, 'cell')} {verb} the status {name}: {MEANINGS[status]}."
        if first.get(name):
            message += f" The first is at {first[name]}."
        messages.append(message)
    return messages


def failed_cells(attrs: CubeMetadata) -> int:
    """How many cells have a status that is a failure."""
    total = 0
    for name, count in attrs["summary"]["flags"]["status"].items():
        if Status[name].is_failure:
            total += count
    return total


def combined_audit(audits: Iterable[Audit]) -> Audit:
    """One audit from those of a run's separately solved parts. It is empty if no cell was audited."""
    cells = 0
    outputs: dict[str, AuditEntry] = {}
    for audit in audits:
        cells += audit["cells"]
        for name, entry in audit["outputs"].items():
            if name in outputs:
                outputs[name] = _combined_entry(outputs[name], entry)
            else:
                outputs[name] = entry
    if cells == 0:
        return {}
    return {"cells": cells, "outputs": outputs}


def _gravity(entry: AuditEntry) -> tuple[bool, float]:
    """A key for sorting, by which any disagreement is graver than any error."""
    return entry["disagreements"] > 0, entry["error"]


def _combined_entry(first: AuditEntry, second: AuditEntry) -> AuditEntry:
    """The larger error and the summed counts, with the worst value of the graver entry."""
    milder, graver = sorted((first, second), key=_gravity)
    combined = milder.copy()
    combined.update(graver)
    combined["error"] = max(first["error"], second["error"])
    combined["disagreements"] = first["disagreements"] + second["disagreements"]
    for count in ("cells", "checked", "unchecked"):
        if count in combined:  # an entry of the first release has none of them
            combined[count] = first.get(count, 0) + second.get(count, 0)
    return combined


def has_failed(entry: AuditEntry) -> bool:
    """Whether the audit refuted a value of this output."""
    return entry["disagreements"] > 0 or entry["error"] > entry["promise"]


def audit_complaints(audit: Audit) -> list[str]:
    """A message for each output that failed the audit: what was found, where, and what to do."""
    complaints = []
    for name, entry in audit.get("outputs", {}).items():
        if has_failed(entry):
            complaints.append(f"{_finding(name, entry)} {_example_and_advice(entry)}")
    return complaints


def _finding(name: str, entry: AuditEntry) -> str:
    if not entry["disagreements"]:
        return (
            f"The audit found an error of {entry['error']:.1e} ({entry['measure']}) in {name}, above the promised"
            f" {entry['promise']:.0e}."
        )
    is_category = name in KINDS and KINDS[name].flags is not None
    matter = name if is_category else f"whether {name} exists"
    return f"The audit and the run disagree on {matter} in {counted(entry['disagreements'], 'cell')}."


def _example_and_advice(entry: AuditEntry) -> str:
    if "worst" not in entry:  # the first release recorded neither an example nor a cause
        if entry["disagreements"]:
            return ADVICE["compiler"]
        return ADVICE["tolerance"]

    worst = entry["worst"]
    opening = "The"
    if worst["cell"]:
        opening = f"At {worst['cell']}, the"
    return f"{opening} run has {worst['run']} and the audit {worst['audit']}. {ADVICE[worst['cause']]}"


def not_checked(audit: Audit) -> list[str]:
    """The sampled values that the audit could neither confirm nor refute, with a line for each reason."""
    by_reason: dict[str, list[str]] = {}
    for name, entry in audit.get("outputs", {}).items():
        unchecked = entry.get("unchecked", 0)
        if not unchecked:
            continue
        text = name
        if entry["checked"]:
            sampled = unchecked + entry["checked"]
            text += f" ({unchecked:,} of {sampled:,} values)"
        by_reason.setdefault(entry["reason"], []).append(text)
    return [f"{listing(texts)}: {reason}" for reason, texts in by_reason.items()]


def nan_index(reason: NanReason, entry: NanIndices) -> str:
    """Such as "3 values (to beta, first at gamma = 0.1): the output itself is missing"."""
    where = "to " + listing(entry["parameters"], _MOST_PARAMETERS_NAMED)
    if entry["first"]:
        where += f", first at {entry['first']}"
    return f"{counted(entry['count'], 'value')} ({where}): {NAN_REASONS[reason]}"


def _missing_derivatives(summary: Summary) -> list[str]:
    """A warning for each index that is NaN although its output is there and is not 0, which nothing else shows."""
    messages = []
    for name, by_reason in summary.get("nan_indices", {}).items():
        if "no_derivative" in by_reason:
            values = nan_index("no_derivative", by_reason["no_derivative"])
            messages.append(f"{name} is NaN in {values}.")
    return messages


def _poor_draws(summary: Summary) -> list[str]:
    """A warning for each trouble that some cell's draws from a posterior have."""
    counts = summary["flags"].get(sampling.VERDICT, {})
    messages = []
    for trouble, words in reversed(sampling.TROUBLES.items()):
        if trouble.name in counts:
            messages.append(
                f"In {counted(counts[trouble.name], 'cell')} ({sampling.VERDICT} is {trouble.name}), {words}"
            )
    return messages


def doubts(attrs: CubeMetadata) -> list[str]:
    """A message for everything but failed cells that may make a result mislead."""
    messages = list(attrs["notes"])
    messages += _missing_derivatives(attrs["summary"])
    messages += optimum_cautions.doubts(attrs["summary"])
    messages += fit_doubts(attrs)
    messages += _poor_draws(attrs["summary"])
    if "global_indices" in attrs:
        messages += attrs["global_indices"]["notes"]
    messages += audit_complaints(attrs["audit"])
    return messages


def refusal(attrs: CubeMetadata) -> str:
    """Why an output's global indices were refused. It is empty if none were."""
    if "global_indices" not in attrs:
        return ""
    return attrs["global_indices"]["refusal"]
