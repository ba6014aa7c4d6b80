"""What the user is told when an output's global indices are missing or doubtful."""

from sweep.base.names import listing

from .columns import Troubles
from .study import Study

_NAMED_RUNS = 6


def notes(study: Study, output: str, columns: int, troubles: Troubles) -> list[str]:
    """What to know about the indices of an output that has so many columns."""
    told = []
    runs = "the table's rows" if study.is_of_table else "the sample"
    # A series starts from the same state in every run, so only a wholly constant output is worth a note.
    if troubles.constant == columns:
        told.append(f"{output} is constant over {runs}, so it has no global indices: they are NaN.")
    if troubles.turning:
        factors = listing(sorted(troubles.turning))
        remedy = "Plot it against that column." if study.is_of_table else 'Use method = "sobol".'
        told.append(f"{output} is not monotonic in {factors}, so PRCC understates that effect. {remedy}")
    if troubles.inseparable:
        told.append(
            f"The PRCC of {listing(sorted(troubles.inseparable))} is NaN: over {runs}, each is constant or moves in"
            " step with other factors, so its own effect cannot be told."
        )
    if troubles.failed_runs and not troubles.refused:
        dropped = "rows" if study.is_of_table else "sample groups"
        told.append(
            f"{output} has no value at {_failed_runs(study, troubles)}. Those {dropped} were dropped and"
            f" are counted in {output}_dropped; the indices describe only the runs that are left."
        )
    return told


def refusal(study: Study, output: str, troubles: Troubles) -> str:
    """Why an output with failed runs has no indices, and what would give it some."""
    if study.is_of_table:
        remedy, dropped, section = "Correct those rows", "them", "[statistics]"
    else:
        remedy, dropped, section = "Narrow the factors' ranges", "each sample group that has such a run", "[sample]"
    if study.sample.method.can_drop_runs and not study.drops_failed_runs:
        remedy += f', or drop {dropped}: `sweep indices CUBE --drop-failed`, or {section} on_failure = "drop"'
    return f"{output} has no value at {_failed_runs(study, troubles)}, so its global indices are refused. {remedy}."


def _failed_runs(study: Study, troubles: Troubles) -> str:
    """The first few by number, and the inputs of the very first, so that the user can try that one alone."""
    runs = sorted(troubles.failed_runs)
    numbers = listing(str(run) for run in runs[:_NAMED_RUNS])
    if len(runs) > _NAMED_RUNS:
        numbers += " and more"

    inputs = []
    for label, value in zip(study.sample.labels, study.inputs[runs[0]], strict=True):
        inputs.append(f"{label} = {value:.6g}")
    return f"{study.dimension} {numbers} (the first has {', '.join(inputs)})"
