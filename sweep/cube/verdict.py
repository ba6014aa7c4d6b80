"""What a user should be told about a stored cube, from its attributes alone."""

from collections.abc import Iterable, Mapping
from typing import Any

from sweep.base.status import MEANINGS, Status

Audit = dict[str, Any]


def failures(counts: Mapping[str, int], first: Mapping[str, str]) -> list[str]:
    """`counts` are of cells by status, and `first` says where each status first occurs."""
    return [
        f"{count:,} {'cell has' if count == 1 else 'cells have'} the status {name}: {MEANINGS[Status[name]]}."
        + (f" The first is at {first[name]}." if first.get(name) else "")
        for name, count in counts.items()
        if Status[name].is_failure
    ]


def failed_cells(attrs: Mapping[str, Any]) -> int:
    return sum(count for name, count in attrs["summary"]["flags"]["status"].items() if Status[name].is_failure)


def combined_audit(audits: Iterable[Audit]) -> Audit:
    total: Audit = {"cells": 0, "outputs": {}}
    for each in audits:
        total["cells"] += each["cells"]
        for name, entry in each["outputs"].items():
            old = total["outputs"].get(name, entry | {"disagreements": 0})
            total["outputs"][name] = entry | {
                "error": max(old["error"], entry["error"]),
                "disagreements": old["disagreements"] + entry["disagreements"],
            }
    return total if total["cells"] else {}


def audit_complaints(audit: Audit) -> list[str]:
    found = []
    for name, entry in audit.get("outputs", {}).items():
        if entry["error"] > entry["promise"]:
            found.append(
                f"The audit found an error of {entry['error']:.1e} ({entry['measure']}) in {name}, above the promised"
                f" {entry['promise']:.0e}. Lower [solver] rtol; if that does not help, the output is ill-conditioned"
                " here."
            )
        if entry["disagreements"]:
            found.append(
                f"The audit and the run disagree on whether {name} exists in {entry['disagreements']} cells. Try"
                " --backend xla."
            )
    return found


def cautions(attrs: Mapping[str, Any]) -> list[str]:
    """Everything but failed cells that may make a result mislead. `attrs` are decoded."""
    return [*attrs["notes"], *audit_complaints(attrs["audit"]), *attrs.get("global_indices", {}).get("notes", [])]


def refusal(attrs: Mapping[str, Any]) -> str:
    return str(attrs.get("global_indices", {}).get("refusal", ""))
