"""Samples some cells of a range, runs them as the sweep does, and has `sweep.audit` check the results.

The sampled cells are solved again here, so the audit need not wait for their shards. That checks the stored numbers
all the same, because a cell's result does not depend on which cells are solved with it.
"""

import itertools
from typing import NamedTuple

import numpy as np

from sweep.audit.auditor import unchecked, variables
from sweep.cube.metadata import Audit, AuditEntry
from sweep.cube.summary import name_cell
from sweep.kernel.stages import Stage

from .engine import AuditedStage, Engine

CELLS = 32  # in a sample; a stage's auditor may afford fewer


class _StageAudit(NamedTuple):
    entries: dict[str, AuditEntry]
    cells: int  # how many were compared


def audit(engine: Engine, start: int, stop: int) -> Audit:
    """The audit of the cells from `start` up to `stop`. One range always gives the same sample."""
    available = stop - start
    generator = np.random.default_rng(start)
    offsets = generator.choice(available, min(CELLS, available), replace=False)
    cells = (start + offsets).tolist()
    columns = [engine.design.inputs(cell, cell + 1) for cell in cells]
    inputs = np.concatenate(columns, axis=1)
    stages = engine.audited_stages()
    if engine.searcher is not None and stages:
        found = engine.searcher.points_to_audit(inputs.T, np.array(cells))
        has_values = np.isfinite(found).all(axis=1)
        inputs = np.vstack([inputs, found.T])[:, has_values]
        cells = list(itertools.compress(cells, has_values))
        if not cells:
            return {"cells": 0, "outputs": {}}

    outputs: dict[str, AuditEntry] = {}
    most_compared = 0
    for stage in stages:
        of_stage = _audit_stage(engine, stage, cells, inputs)
        outputs |= {name + stage.suffix: entry for name, entry in of_stage.entries.items()}
        most_compared = max(most_compared, of_stage.cells)
    # If nothing could be compared, the entries count the whole sample as unchecked.
    return {"cells": most_compared or len(cells), "outputs": outputs}


def _audit_stage(engine: Engine, audited: AuditedStage, cells: list[int], inputs: np.ndarray) -> _StageAudit:
    """`inputs` is (input, cell), for the cells with those numbers."""
    stage = audited.checked
    auditor = engine.auditor(stage)
    if isinstance(auditor, str):
        return _all_unchecked(stage, len(cells), reason=auditor)

    def name_column(column: int) -> str:
        return name_cell(engine.layout, cells[column])

    affordable = inputs[:, : auditor.cells]
    results = audited.evaluator.evaluate_stage(audited.run, affordable.T)
    try:
        entries = auditor.compare(affordable, results, name_column)
    except Exception as error:  # a fault of the audit's own must not cost a user the run
        return _all_unchecked(stage, len(cells), reason=f"the audit broke off with {error!r}")

    if audited.evaluator.compiled(audited.run).backend == "simd":
        _suspect_the_compiler(entries)
    return _StageAudit(entries, affordable.shape[1])


def _all_unchecked(stage: Stage, cells: int, reason: str) -> _StageAudit:
    entries = {}
    for variable in variables(stage.problem, stage.name):
        entries[variable.name] = unchecked(variable, cells, reason)
    return _StageAudit(entries, cells=0)


def _suspect_the_compiler(entries: dict[str, AuditEntry]) -> None:
    """Narrows a fault of episweep's down to the simd compiler, which a user can rule out by running on xla."""
    for entry in entries.values():
        if "worst" in entry and entry["worst"]["cause"] == "engine":
            entry["worst"]["cause"] = "compiler"
