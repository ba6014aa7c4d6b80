"""Hands the audit results that a test has made, in place of a run's."""

import tempfile
from pathlib import Path

import numpy as np

from sweep.audit.auditor import Auditor
from sweep.cube import cautions
from sweep.design.design import Design
from sweep.jobs.plan import Options, make_plan
from sweep.kernel.stages import stages


class Judge:
    """For an experiment whose outputs are of one stage. No kernel is compiled."""

    def __init__(self, model, **entries):
        with tempfile.TemporaryDirectory() as folder:
            plan = make_plan({"model": model, **entries}, Path(folder) / "unused.nc", None, Options())
        (stage,) = stages(plan.experiment.problem)
        self.auditor = Auditor(stage.problem, stage.name)
        self.inputs = Design(plan.experiment).inputs(0, plan.layout.cells)

    def __call__(self, results, status=0):
        results = {name: np.array(values, float) for name, values in results.items()}
        results["status"] = np.broadcast_to(status, self.inputs.shape[1])
        return self.auditor.compare(self.inputs, results, lambda cell: f"cell {cell}")

    def confirms(self, results):
        entries = self(results)
        assert failed(entries) == []
        assert {name: entry["unchecked"] for name, entry in entries.items()} == dict.fromkeys(entries, 0)
        assert all(entry["checked"] for entry in entries.values())

    def catches(self, results, name, cell, wrong):
        """Returns the likeliest cause."""
        planted = np.array(results[name], float)
        planted[cell] = wrong
        entries = self(results | {name: planted})
        assert failed(entries) == [name]
        assert entries[name]["worst"]["cell"] == f"cell {cell}"
        return entries[name]["worst"]["cause"]


def failed(entries):
    return [name for name, entry in entries.items() if cautions.has_failed(entry)]
