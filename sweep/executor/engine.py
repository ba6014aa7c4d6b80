"""`Engine`: one process's means of turning a range of cell numbers into a shard.

The design gives the inputs of those cells, the evaluator their results, and the layout the types that are stored.
"""

import itertools
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sweep.audit.auditor import Auditor, TooLarge
from sweep.backend.placement import Compiled
from sweep.backend.turns import taking_turn
from sweep.base import platforms, toolchain
from sweep.base.cores import usable_cores
from sweep.cube.layout import SAMPLED, Layout
from sweep.cube.metadata import ShardAbout
from sweep.cube.shard_file import Shard
from sweep.design.design import Design
from sweep.evaluator import Evaluator
from sweep.experiment.spec import Experiment
from sweep.kernel.forms.choice import is_long
from sweep.kernel.stages import Stage
from sweep.search.choice import searcher_for
from sweep.search.searcher import Searcher, at_what_is_found

from .threads import Threads, result_of

_THREADS_PER_GPU = 2  # one copies and stores while the other's tile is being solved
_MOST_COMPILING_THREADS = 5  # one for each stage, and one for the audit. They take turns at tracing
# These begin, so that LLVM works on them while Python is busy with the others.
_SLOWEST_TO_COMPILE = ("equilibrium", "bifurcation")
_SHORTEST_SECONDS = 1e-6  # a shard's time is divided by, to get a speed


class AuditedStage(NamedTuple):
    """run: what the evaluator runs. checked: the same, or a part of it. suffix: follows its outputs' names."""

    evaluator: Evaluator
    run: Stage
    checked: Stage
    suffix: str = ""


class Engine:
    """Any number of threads may call it at once. `threads` says how many keep the hardware busy."""

    def __init__(self, experiment: Experiment, layout: Layout, backend: str, device: str) -> None:
        self.design = Design(experiment)
        self.layout = layout
        general = not is_long(experiment.problem, layout.cells)
        self.evaluator = Evaluator(experiment.problem, backend, device, general)
        self.searcher: Searcher | None = None
        self._evaluators = [self.evaluator]
        if experiment.search is not None:
            self.searcher = searcher_for(experiment.search, layout.cells, backend, device)
            self._evaluators += self.searcher.evaluators
        self._auditors: dict[Stage, Auditor | str] = {}

        devices = self.evaluator.devices
        if self.evaluator.is_on_cpu:
            self.hardware = platforms.processor_name()
            self.threads = max(usable_cores(), len(devices))
        else:
            self.hardware = devices[0].device_kind
            self.threads = _THREADS_PER_GPU * len(devices)

    def auditor(self, stage: Stage) -> Auditor | str:
        """The stage's auditor, or the reason why it cannot be audited, which is no reason not to run it."""
        if stage not in self._auditors:
            try:
                with taking_turn():
                    self._auditors[stage] = Auditor(stage.problem, stage.name)
            except TooLarge as reason:
                self._auditors[stage] = str(reason)
            except Exception as error:
                self._auditors[stage] = f"the audit could not be compiled: {error!r}"
        return self._auditors[stage]

    def audited_stages(self) -> list[AuditedStage]:
        """Those of the outputs, and any that a fit compares with its data."""
        stages = [AuditedStage(self.evaluator, stage, stage) for stage in self.evaluator.stages]
        if self.searcher is None or self.searcher.audited is None:
            return stages
        for stage in self.searcher.audited.stages:
            if stage.name == "trajectory":
                without_derivatives = replace(stage.problem.request, differentiated=[], directions=[])
                checked = replace(stage, problem=replace(stage.problem, request=without_derivatives))
                stages.append(AuditedStage(self.searcher.audited, stage, checked, suffix=" at the reports"))
        return stages

    def prepare(self, audited: bool = False) -> int:
        """Compiles what every cell needs, side by side. Returns the number of cells that are best solved together."""
        tasks: list[tuple[Callable[[Stage, int], Compiled], Stage, int]] = []
        for each in self._evaluators:
            slowest_first = sorted(each.stages, key=lambda stage: stage.name not in _SLOWEST_TO_COMPILE)
            tasks += itertools.product([each.compiled], slowest_first, range(len(each.devices)))
        with Threads(_MOST_COMPILING_THREADS) as pool:
            programs = [pool.submit(*task) for task in tasks[:1]]
            # These come early, so that XLA is done with them by the time that the stages are traced. One follows the
            # other, since stages share some of the audit's programs, which the second then finds in the cache.
            auditors = pool.submit(lambda: [self.auditor(each.checked) for each in self.audited_stages() if audited])
            programs += [pool.submit(*task) for task in tasks[1:]]

            tile = max(result_of(program).tile for program in programs)
            result_of(auditors)
        return tile if self.searcher is None else self.searcher.tile

    def solve(self, start: int, stop: int) -> Shard:
        """The shard of the cells from `start` up to `stop`."""
        began = time.perf_counter()
        compiling_before = self._seconds_compiling()
        inputs = self.design.inputs(start, stop)
        if self.searcher is None:
            results = self.evaluator.evaluate(inputs.T)
        else:
            results = at_what_is_found(self.searcher, self.evaluator, inputs.T, np.arange(start, stop))

        arrays = {}
        with np.errstate(over="ignore"):  # a value too large for float32 is stored as infinity
            for name, variable in self.layout.variables.items():
                arrays[name] = np.ascontiguousarray(results[name], variable.dtype)
        if self.layout.sampled:
            arrays[SAMPLED] = self.design.sampled(start, inputs)

        compiling = self._seconds_compiling() - compiling_before  # of a second try, when first needed
        seconds = max(time.perf_counter() - began - compiling, _SHORTEST_SECONDS)
        return Shard(start, stop, arrays, self._about(seconds))

    def backends(self) -> dict[str, str]:
        """For each stage compiled so far, its backend. Those of a search are named so."""
        described = self.evaluator.backends()
        for evaluator in self._evaluators[1:]:
            described |= {f"{stage} of the search": backend for stage, backend in evaluator.backends().items()}
        return described

    def _seconds_compiling(self) -> float:
        return sum(evaluator.seconds_compiling for evaluator in self._evaluators)

    def _about(self, seconds: float) -> ShardAbout:
        """Where and with what the calling thread solves, for the cube's record."""
        return {
            "backend": self.backends(),
            "hardware": self.hardware,
            "device": str(self.evaluator.device),
            "versions": {**toolchain.versions(), **(self.searcher.versions if self.searcher else {})},
            "seconds": seconds,
        }
