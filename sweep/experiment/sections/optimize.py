"""[optimize]: the values of some parameters that are best in each cell, perhaps under constraints.

The parameters are freed early, so that later sections know their ranges. The objective and the constraints are read
once [derived] has given its names, and the outputs in them join those of the cube.
"""

from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from sweep.base import limits
from sweep.base.errors import InputError, place
from sweep.base.names import listing, quoted
from sweep.base.status import Optimum
from sweep.experiment import derived_uses, numbers
from sweep.experiment.asking import ask_for
from sweep.experiment.dates import with_times
from sweep.experiment.draft import Draft
from sweep.experiment.kinds import KINDS, Tracks
from sweep.experiment.optimization import Constraint, OfInput, OfOutput, Optimization, Term, TermReader, result_name
from sweep.experiment.problem import Output, Problem
from sweep.experiment.schema import Keys
from sweep.experiment.search import Free, Result
from sweep.experiment.section import Section
from sweep.experiment.values import by_target
from sweep.model.normalise import check_bounds
from sweep.model.targets import Target

_NAME = "[optimize]"


class LimitKeys(Keys):
    max: object = None
    min: object = None


def _as_table(written: object) -> object:
    if not isinstance(written, dict):
        raise InputError(f"is {quoted(written)}. Say which way it is limited, as in {{ max = 0.05 }} or {{ min = 1 }}.")
    return written


class OptimizeKeys(Keys):
    minimize: str | None = None
    maximize: str | None = None
    over: dict[str, object]
    subject_to: dict[str, Annotated[LimitKeys, BeforeValidator(_as_table)]] = Field(default_factory=dict)


@dataclass
class _Question:
    """The resolved section. All after `free` is filled in when the outputs are known."""

    written: OptimizeKeys
    free: list[Free]
    objective: Term = field(init=False)
    constraints: list[Constraint] = field(default_factory=list)
    outputs: list[Output] = field(default_factory=list)
    limits: dict[str, dict[str, object]] = field(default_factory=dict)  # as they are recorded

    @property
    def key(self) -> str:
        return "minimize" if self.written.maximize is None else "maximize"

    @property
    def formula(self) -> str:
        return _one_line(getattr(self.written, self.key))


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _resolve(written: OptimizeKeys | None, draft: Draft) -> _Question | None:
    if written is None:
        return None
    with place(_NAME):
        if (written.minimize is None) == (written.maximize is None):
            raise InputError('needs exactly one of "minimize" and "maximize", as in minimize = "peak_I".')
        if draft.free:
            raise InputError(f"cannot stand beside {draft.free[0].section}. Fit first, and give its draws to [table].")
        if draft.sample is not None and draft.sample.method.needs_derivatives:
            raise InputError('gives optima without derivatives, which this [sample] method needs. Use "sobol".')
        with place("over"):
            question = _Question(written, _free(written.over, draft))
    draft.free += question.free
    draft.after_outputs.append(lambda: _read_terms(question, draft))
    return question


def _free(over: dict[str, object], draft: Draft) -> list[Free]:
    """A whole array stands for each of its elements."""
    free = []
    for target, written in by_target(over, draft.targets).items():
        with place(f'"{target.label}"'):
            low, high = _range(with_times(written, target.label, draft))
            check_bounds([low, high], draft.targets.declared[target.name].bounds)
        free += [Free(element, low, high, _NAME) for element in draft.targets.elements(target)]
    if not free:
        raise InputError("is empty. Name a parameter with its range, as in over = { phi = [0, 1] }.")
    limits.check(len(free), limits.OPTIMIZED, "parameters", "Fix some, or tie them together under [derived].")
    return free


def _range(written: object) -> tuple[float, float]:
    if not numbers.is_list(written) or len(written) != 2:
        raise InputError(f"is {quoted(written)}. Give its lowest and its highest value, as in [0, 1].")
    low, high = map(numbers.number, written)
    if not 0 < high - low < np.inf:
        raise InputError(f"runs from {low:g} to {high:g}. Put the lower end first; a fixed value goes in [parameters].")
    return low, high


def _read_terms(question: _Question, draft: Draft) -> None:
    reader = TermReader(draft)
    with place(f"{_NAME} {question.key}:"):
        question.objective = reader.term(question.formula)
        if not _can_move(question.objective, draft):
            raise InputError(f"{quoted(question.formula)} has no output and nothing from over in it. Name one.")
    for typed, written in question.written.subject_to.items():
        with place(f"{_NAME} subject_to {quoted(typed)}"):
            _add_constraints(question, typed, written, reader, draft)
    if not reader.outputs:
        raise InputError(
            f"{_NAME} reads no output of the model. Add a constraint, such as"
            " subject_to = { peak_I = { max = 0.05 } }."
        )

    question.outputs = reader.outputs
    draft.read_by_search += reader.parameters
    for output in reader.outputs:
        ask_for(output, draft)


def _can_move(term: Term, draft: Draft) -> bool:
    """Whether it reads an output or a free parameter."""
    given = sum(len(axis.columns) for axis in draft.axes) + (len(draft.sample.factors) if draft.sample else 0)
    return any(not isinstance(leaf, OfInput) or leaf.column >= given for leaf in term.leaves)


def _add_constraints(question: _Question, typed: str, written: LimitKeys, reader: TermReader, draft: Draft) -> None:
    quantities = reader.terms(typed)
    recorded: dict[str, object] = {}
    for key, entry in (("min", written.min), ("max", written.max)):
        if entry is None:
            continue
        with place(key):
            limit = reader.term(entry)
        if not _can_move(quantities[0], draft) and not _can_move(limit, draft):
            raise InputError("has no output and nothing from over in it, so no choice can change it. Remove it.")
        question.constraints += [Constraint(quantity, limit, is_max=key == "max") for quantity in quantities]
        recorded[key] = _one_line(entry) if isinstance(entry, str) else np.asarray(limit.steps[0]).item()

    if not recorded:
        raise InputError("has no limit. Give it max, min or both, as in { max = 0.05 }.")
    low, high = recorded.get("min"), recorded.get("max")
    if isinstance(low, float) and isinstance(high, float) and low > high:
        raise InputError(f"has the min {low:g} above the max {high:g}. Swap them.")
    if high == 0:
        _refuse_no_time_above(quantities[0], reader)
    limits.check(len(question.constraints), limits.CONSTRAINTS, "constraints", "Limit a sum, or fewer groups.")
    question.limits[typed] = recorded


def _refuse_no_time_above(quantity: Term, reader: TermReader) -> None:
    """That time is 0 wherever the limit is kept, and so gives a search no hint of how near the limit is."""
    for output in reader.outputs:
        if (
            Tracks.excess in output.kind.tracks
            and len(quantity.steps) == 1
            and quantity.leaves == [OfOutput(output.name)]
        ):
            raise InputError(f"is better said of the peak. Write peak_{output.subject} = {{ max = LEVEL }}.")


def _search(question: _Question | None, draft: Draft, problem: Problem) -> Optimization | None:
    if question is None:
        return None
    targets = [free.target for free in question.free]
    _check_all_matter(targets, draft)
    if draft.directions:
        draft.notes.append(
            f"[sensitivity] holds {listing(target.label for target in targets)} at the optimum. Its indices say how"
            " an output moves if the policy stays as it is, and not how the optimum moves."
        )

    read = [output.name for output in question.outputs]
    outputs = [output for output in problem.request.outputs if output.name in read or output.stage == "derived"]
    stand_ins = {}
    for endemic in [output for output in outputs if output.kind.name == "endemic"]:
        disease_free = replace(endemic, name=f"dfe_{endemic.subject}", kind=KINDS["dfe"])
        stand_ins[endemic.name] = disease_free.name
        if disease_free.name not in read:
            outputs.append(disease_free)
            read.append(disease_free.name)

    request = replace(problem.request, outputs=outputs, differentiated=read, directions=targets)
    return Optimization(
        free=question.free,
        problem=replace(problem, request=request, time=replace(problem.time, saved=np.zeros(0))),
        results=_results(question, draft),
        objective=question.objective,
        maximizes=question.key == "maximize",
        constraints=question.constraints,
        stand_ins=stand_ins,
    )


def _check_all_matter(targets: list[Target], draft: Draft) -> None:
    """An extra parameter acts on the model only through what names it. One in the objective alone may be meant."""
    acting = derived_uses.used_names(replace(draft, read_by_search=[])) | draft.targets.model.parameters.keys()
    for target in targets:
        if target.state is not None or target.name in acting:
            continue
        unused = f'{_NAME} over "{target.label}" is used by no formula, change, pulse or level'
        if target not in draft.read_by_search:
            raise InputError(f"{unused}, so no value of it is best. Use it in one, or remove it.")
        draft.notes.append(f"{unused}, so it has no effect on the epidemic.")


def _results(question: _Question, draft: Draft) -> list[Result]:
    results = []
    for free in question.free:
        target = free.target
        unit = draft.targets.declared[target.name].unit
        results.append(Result(result_name(target), f"optimal {target.label}", unit, "optimal", target.label))
    if len(question.objective.steps) > 1:
        results.append(Result("objective", f"{question.formula} at the optimum"))
    results.append(Result("optimum", "what is known of the optimum", flags=Optimum))
    return results


def _record(question: _Question | None, draft: Draft) -> dict[str, object] | None:
    if question is None:
        return None
    over = {free.target: [free.low, free.high] for free in question.free}
    return {question.key: question.formula, "over": over, "subject_to": question.limits}


SECTION = Section(name="optimize", schema=OptimizeKeys | None, resolve=_resolve, record=_record, search=_search)
