"""`Evaluator`: a problem and any rows of inputs in, arrays out.

Everything that wants numbers from a model stands on this: sweeps and `analyze`. Only the audit computes its own,
to judge these by. The evaluator knows nothing of experiments, cubes or cell numbers. It owns four decisions, so that
no caller has to repeat them:

- which backend and device run each stage of the kernel;
- which cells are run at all, which is those whose derived values can be used;
- which cells get a second try by the slower, surer way;
- which values are NaN because their solve did not finish.
"""

import itertools
import threading
import time
from dataclasses import dataclass, replace

import jax
import numpy as np

from sweep.backend.devices import find_devices
from sweep.backend.placement import Compiled, compile_stage
from sweep.backend.turns import taking_turn
from sweep.base.status import Method, Status
from sweep.experiment.problem import Problem
from sweep.kernel.derived import handover
from sweep.kernel.forms.choice import Forms
from sweep.kernel.stages import Stage, stages

# By the name of an output, each with one entry a row along its first axis.
Arrays = dict[str, np.ndarray]


@dataclass
class _Slot:
    """The place of one stage's program on one device. The lock lets only one thread compile it."""

    lock: threading.Lock
    program: Compiled | None = None


class _OfThread(threading.local):
    device: int | None = None  # a position in `Evaluator.devices`
    seconds_compiling: float = 0.0


class Evaluator:
    """Compiles each stage when it is first needed, and keeps it. Any number of threads may call it at once.

    backend, device: as `sweep run` takes them.
    general: whether to use kernels that take the fixed values as inputs. They are slower, but the cache has them again
        after those values have changed.

    The problem's saved times may be any times in the observed part of its span: uneven, in any order, and with repeats.
    """

    def __init__(self, problem: Problem, backend: str = "auto", device: str = "auto", general: bool = False) -> None:
        self.problem = problem
        self._backend = backend
        self.devices = find_devices(device, backend)
        self.is_on_cpu = self.devices[0].platform == "cpu"
        if self.is_on_cpu and backend != "xla":
            self.devices = self.devices[:1]  # threads share the cores, so further CPU devices would add nothing

        increasing, self._time_order = _with_increasing_times(problem)
        self.stages = stages(increasing)
        self._forms = Forms(increasing, general)
        self._slots: dict[tuple[Stage, int], _Slot] = {}
        self._turns = itertools.count()
        self._thread = _OfThread()

    def evaluate(self, rows: np.ndarray) -> Arrays:
        """Every output, derivative and index of each row, with its `status`, and its `solver` if one was used.

        rows: (row, input), with the inputs in the order of `problem.space.inputs`.
        """
        results: Arrays = {}
        status = np.zeros(len(rows), np.int8)
        derived = self._derived(rows)
        for stage in self.stages:
            of_stage = self._after(derived, stage, rows)
            status = np.maximum(status, of_stage["status"])  # the graver of two troubles has the higher number
            results.update(of_stage)
        results["status"] = status
        return results

    def evaluate_stage(self, stage: Stage, rows: np.ndarray) -> Arrays:
        """Like `evaluate`, for one stage: one of `stages`, or a `Stage` with a kernel of the caller's own.

        The derived values, if there are any, come with its results.
        """
        of_problem = rows[:, : len(self.problem.space.inputs)]  # the caller's own stage may take further inputs
        return self._after(self._derived(of_problem), stage, rows)

    def _derived(self, rows: np.ndarray) -> handover.Handover | None:
        """The outcome of the derived stage, if the problem has one."""
        for stage in self.stages:
            if stage.name == handover.STAGE:
                return handover.Handover(self.problem, self._solve(stage, _as_inputs(stage, rows)))
        return None

    def _after(self, derived: handover.Handover | None, stage: Stage, rows: np.ndarray) -> Arrays:
        if derived is None:
            return self._solve(stage, _as_inputs(stage, rows))
        if stage.name == handover.STAGE:
            return derived.results
        return derived.completed(self._solve(stage, derived.inputs(_as_inputs(stage, rows))))

    def _solve(self, stage: Stage, inputs: np.ndarray) -> Arrays:
        """The final results of a stage. `inputs` is (input, cell)."""
        results = self._with_all_tries(stage, inputs)
        _blank_unfinished(results)
        if stage.name == "trajectory":
            self._restore_time_order(results)
        return results

    def _with_all_tries(self, stage: Stage, inputs: np.ndarray) -> Arrays:
        """The stage's results, with those of its successors for the cells that it hands on."""
        results = _run(self.compiled(stage), inputs)
        if stage.name == "trajectory":
            results["solver"] = np.full(inputs.shape[1], Method[stage.method], np.int8)

        handed_on = [(successor, results["status"] == status) for status, successor in stage.successors.items()]
        for successor, cells in handed_on:
            if not cells.any():
                continue
            for name, values in self._with_all_tries(successor, inputs[:, cells]).items():
                results[name] = _writable(results[name])
                results[name][cells] = values
        return results

    def compiled(self, stage: Stage, device: int | None = None) -> Compiled:
        """The stage's program on `devices[device]`; by default, on the calling thread's device."""
        if device is None:
            device = self._own_device()
        slot = self._slots.setdefault((stage, device), _Slot(threading.Lock()))
        if slot.program is not None:
            return slot.program

        began = time.perf_counter()
        with slot.lock:
            if slot.program is None:
                with taking_turn():  # from the start, so that stages begin in the order in which they are asked for
                    slot.program = compile_stage(self._forms.of(stage), self._backend, self.devices[device])
        self._thread.seconds_compiling += time.perf_counter() - began
        return slot.program

    @property
    def device(self) -> jax.Device:
        """The device on which the calling thread solves."""
        return self.devices[self._own_device()]

    @property
    def seconds_compiling(self) -> float:
        """How long the calling thread has compiled so far, or waited for another that did."""
        return self._thread.seconds_compiling

    def backends(self) -> dict[str, str]:
        """For each stage compiled so far, its backend, with the reason if that is not the one that was wanted."""
        described = {}
        for (stage, _), slot in list(self._slots.items()):
            if slot.program is None:
                continue
            described[stage.label] = slot.program.backend
            if slot.program.reason:
                described[stage.label] += f", because {slot.program.reason}"
        return described

    def _own_device(self) -> int:
        """Threads take the devices in turn, and each keeps to its own."""
        if self._thread.device is None:
            self._thread.device = next(self._turns) % len(self.devices)
        return self._thread.device

    def _restore_time_order(self, results: Arrays) -> None:
        """Puts each series, with its derivatives and indices, in the order in which the times were given."""
        if self._time_order is None:
            return
        for name in self.problem.request.series:
            results[name] = results[name][:, self._time_order]


def _with_increasing_times(problem: Problem) -> tuple[Problem, np.ndarray | None]:
    """The problem with each saved time once and in order, as diffrax needs them, and where each given time went.

    The second result is None if the times were like that already.
    """
    span = problem.time.observed
    given = np.asarray(span.saved, np.float64)
    is_within_span = (span.start <= given) & (given <= span.end)
    if not is_within_span.all():
        outside = given[~is_within_span][0]
        raise ValueError(f"the saved time {outside:g} is not between {span.start:g} and {span.end:g}")

    increasing, positions = np.unique(given, return_inverse=True)
    if np.array_equal(increasing, given):
        return problem, None
    return replace(problem, time=replace(problem.time, saved=increasing)), positions


def _as_inputs(stage: Stage, rows: np.ndarray) -> np.ndarray:
    """Kernels take a column a cell."""
    inputs = np.asarray(rows, np.float64).T
    if inputs.ndim != 2 or len(inputs) != stage.inputs:
        raise ValueError(f"rows must have the shape (row, {stage.inputs}), but have {np.shape(rows)}")
    return inputs


def _run(program: Compiled, inputs: np.ndarray) -> Arrays:
    """The program's results for inputs of the shape (input, cell). With no cells they are empty, but still shaped."""
    if inputs.shape[1] > 0:
        return program.run(inputs)
    stand_in = np.ones((len(inputs), 1))
    return {name: values[:0] for name, values in program.run(stand_in).items()}


def _blank_unfinished(results: Arrays) -> None:
    """Sets to NaN the values of cells whose solve stopped early. What it had reached by then is no result."""
    if "status" not in results:
        return
    unfinished = results["status"] >= Status.step_limit
    if not unfinished.any():
        return
    for name, values in results.items():
        if np.issubdtype(values.dtype, np.floating):
            results[name] = _writable(values)
            results[name][unfinished] = np.nan


def _writable(values: np.ndarray) -> np.ndarray:
    """XLA's results are read-only views of its own buffers."""
    return values if values.flags.writeable else values.copy()
