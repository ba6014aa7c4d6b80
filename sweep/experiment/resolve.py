"""From an experiment's file or entries to an `Experiment`, or to the first thing that is wrong with them.

The sections do the work, each on its own part of a `Draft`. This module calls them in turn and joins the parts.
"""

import math
import os
from collections.abc import Mapping
from dataclasses import replace

from sweep.base.errors import place

from . import derived_uses, document, model_formulas, reading, starting_values, varying
from .dates import replace_dates
from .draft import Draft
from .kinds import SEASONAL_KINDS
from .problem import Course, Interventions, Problem, Request, Space
from .record import record
from .sections.time import calendar_of
from .spec import Experiment


def load_experiment(
    experiment: str | os.PathLike[str] | Mapping[str, object], settings: Mapping[str, object] | None = None
) -> Experiment:
    """The experiment with every name found, every file read and every value checked. Raises `InputError`.

    experiment: a file's path, the name of a shipped experiment, or a dict with a file's layout.
    settings: what `--set` gives, which replaces the experiment's own entries.
    """
    source = reading.read(experiment)
    for key, value in (settings or {}).items():
        reading.override(source.entries, key, value)
    with place(f"{source.label}:"):
        return _resolve(source)


def _resolve(source: reading.Source) -> Experiment:
    written = document.written_sections(source.entries)
    sections = document.in_resolving_order()

    draft = Draft(source.folder, list(source.notes))
    model, *others = sections
    resolved = {model.name: model.resolve(written[model.name], draft)}
    draft.calendar = calendar_of(written["time"], draft.targets.model.time_unit)
    replace_dates(written, draft)
    for section in others:
        resolved[section.name] = section.resolve(written[section.name], draft)

    varying.check_cell_count(draft)
    problem = _problem(draft)
    for section in sections:
        if section.check is not None:
            section.check(draft)
    draft.notes += starting_values.notes(draft) + model_formulas.notes(problem)

    search = None
    for section in sections:
        if section.search is not None:
            search = search or section.search(resolved[section.name], draft, problem)

    return Experiment(
        name=source.name,
        label=source.label,
        problem=problem,
        axes=draft.axes,
        sample=draft.sample,
        storage=draft.storage,
        cluster=draft.cluster,
        resolved=record(resolved, draft),
        notes=draft.notes,
        sections=resolved,
        reading=draft.reading,
        search=search,
    )


def _problem(draft: Draft) -> Problem:
    """The part of a finished draft that decides a cell's numbers."""
    space = Space(draft.targets, draft.fixed, varying.inputs(draft))
    request = Request(draft.outputs, draft.differentiated, draft.directions, draft.levels, draft.bifurcation)
    space, request = derived_uses.completed(space, request, draft)
    if draft.period is not None:
        outputs = [replace(each, kind=SEASONAL_KINDS.get(each.kind.name, each.kind)) for each in request.outputs]
        request = replace(request, outputs=outputs)
    interventions = Interventions(draft.changes, draft.pulses, _most_switches(draft))
    problem = Problem(space, request, draft.time, interventions, draft.solver, draft.period)
    return model_formulas.with_formulas(problem, varying.gaps(draft))


def _most_switches(draft: Draft) -> int:
    """The smallest power of two above the number of times that interventions can stop the solver in one cell."""
    extents = varying.Extents(draft)
    switches = 0
    for change in draft.changes:
        switches += 2  # its start and its end
        if isinstance(change.amount, Course):
            switches += change.amount.times.size
    for pulse in draft.pulses:
        if pulse.every is None:
            switches += 1
        else:
            switches += math.ceil(draft.time.length / extents.least(pulse.every))
    return 2 ** switches.bit_length()
