"""`sweep.analyze`: everything that a paper works out for one parameter set, put together."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, cast

import jax
import numpy as np

from sweep.base.errors import SweepWarning, place
from sweep.base.interrupts import keeping_interrupts
from sweep.model.loading import as_it_is_now, load_model
from sweep.model.model import Model, without_events
from sweep.model.sbml.infection import with_infection

from .case import Case
from .equilibria import disease_free_equilibrium, endemic_equilibria
from .evidence import Evidence
from .long_runs import long_runs, run_length
from .results import GlobalStability, WholeAnalysis, plain_array, plain_float, plain_matrix
from .text import as_text
from .threshold import bifurcation, critical_values, find_threshold


class Analysis(dict[str, Any]):
    """Plain data, as `sweep analyze --json` prints it. `print` shows it readably.

    It has the keys of `WholeAnalysis`, and is a class of its own because a TypedDict can have no `__str__`.
    """

    def __str__(self) -> str:
        return as_text(cast(WholeAnalysis, self))


def analyze(
    model: Model | str | os.PathLike[str],
    set: Mapping[str, object] | None = None,
    *,
    along: str | None = None,
    infected: Sequence[str] = (),
    reactions: Sequence[str] = (),
) -> Analysis:
    """One parameter set's R0, critical values, equilibria, stability and bifurcation, as a dict that prints readably.

    set: values in place of the model's defaults.
    along: the bifurcation parameter; by default the one in the new infections that raises R0 most. "R0" takes
        that one too, and gives the coefficients and slopes against R0 itself.
    infected, reactions: for an SBML model, what an experiment gives under [infection].
    """
    if not isinstance(model, Model):
        model = load_model(model)
    if infected or reactions:
        with place("The infection"):
            model, declared = with_infection(model, infected, reactions)
        for note in [*declared.warnings, *declared.remarks]:
            warnings.warn(note, SweepWarning, stacklevel=2)
    model = as_it_is_now(model)
    with keeping_interrupts(), jax.enable_x64(True):
        case = Case(without_events(model), set or {}, along)
        analysis = _whole_analysis(case)
    if model.events:
        analysis["ignored_events"] = list(model.events)
    return Analysis(analysis)


def _whole_analysis(case: Case) -> WholeAnalysis:
    threshold = find_threshold(case)
    disease_free = disease_free_equilibrium(case)
    endemic = endemic_equilibria(case)

    evidence = Evidence(case, endemic.states)
    until = run_length([disease_free, *endemic.equilibria])
    global_stability = GlobalStability(
        lyapunov=evidence.lyapunov(threshold.number),
        runs=long_runs(case, evidence, endemic.states, threshold.number, until),
        basis="evidence",
    )

    new_infections = case.linearisation.new_infections
    transitions = case.linearisation.transitions
    return WholeAnalysis(
        model=case.model.name,
        time_unit=case.model.time_unit,
        parameters={name: plain_array(case.values[name]) for name in case.model.parameters},
        R0=plain_float(threshold.number),
        R0_index=threshold.ranked_indices(),
        critical=critical_values(case),
        regime=endemic.regime,
        infected=case.labels_of(case.parts.infected),
        F=plain_matrix(new_infections),
        V=plain_matrix(transitions),
        next_generation_matrix=plain_matrix(new_infections @ np.linalg.inv(transitions)),
        conditions=evidence.conditions(threshold.number),
        disease_free=disease_free,
        endemic=endemic.equilibria,
        bifurcation=bifurcation(case, threshold),
        positivity=evidence.positivity(),
        boundedness=evidence.boundedness(),
        global_stability=global_stability,
    )
