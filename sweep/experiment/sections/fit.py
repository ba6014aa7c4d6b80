"""[fit]: the parameters that each cell estimates from data. Its parts are in `sweep.experiment.fit`."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from sweep.base.errors import InputError, place
from sweep.base.names import counted, quoted
from sweep.experiment import derived_uses, model_formulas, posterior, varying
from sweep.experiment.draft import Draft
from sweep.experiment.factors import read_factor
from sweep.experiment.fit import results
from sweep.experiment.fit.data import DataKeys, read_data
from sweep.experiment.fit.observations import ObserveKeys, read_observation, spread_to_estimate
from sweep.experiment.fit.spec import Data, Fit, Observation
from sweep.experiment.kinds import KINDS
from sweep.experiment.problem import Output, Problem, Request
from sweep.experiment.schema import Keys, Whole, one_of
from sweep.experiment.search import Coordinate, Free
from sweep.experiment.section import Section
from sweep.experiment.spec import Factor
from sweep.experiment.values import by_target
from sweep.model.targets import Target

_LEAST_STARTS = 8
_STARTS_A_PARAMETER = 4
_MOST_STARTS = 1024


def _with_key_for_path(written: object) -> object:
    return written if written is None or isinstance(written, dict) else {"file": written}


class FitKeys(Keys):
    data: Annotated[DataKeys, BeforeValidator(_with_key_for_path)]
    by: str | None = None
    method: Annotated[str, one_of("likelihood", "posterior")] = "likelihood"
    observe: dict[str, ObserveKeys]
    parameters: dict[str, object]
    starts: Annotated[Whole, Field(ge=1, le=_MOST_STARTS)] | None = None
    seed: Annotated[Whole, Field(ge=0)] = 0
    chains: Annotated[Whole, Field(ge=posterior.LEAST_CHAINS)] | None = None
    draws: Annotated[Whole, Field(ge=posterior.LEAST_DRAWS)] | None = None


@dataclass
class Fitting:
    """The resolved section. Its data can be read only once the run's times are known, so `fit` is set last."""

    written: FitKeys
    factors: list[Factor]
    fit: Fit | None = None


def _resolve(written: FitKeys | None, draft: Draft) -> Fitting | None:
    if written is None:
        return None
    if draft.free:
        raise InputError("has both [optimize] and [fit]. Fit first, and give the estimates to a second experiment.")
    if not written.observe:
        raise InputError('[fit.observe] is empty. Add [fit.observe.COLUMN], with of = "I" and noise = "poisson".')
    has_priors = written.method == "posterior"
    if not has_priors and (written.chains or written.draws):
        raise InputError('[fit] has chains or draws, which only method = "posterior" takes. Add that, or remove them.')

    for keys in written.observe.values():
        names = [each for each in (keys.spread, keys.share) if isinstance(each, str)]
        draft.named_by_fit.update(name.partition("[")[0].strip() for name in names)
    with place("[fit.parameters]"):
        factors = _factors(written.parameters, has_priors, draft)
    for factor in factors:
        with place(f'[fit.parameters] "{factor.target.label}"'):
            extent = posterior.prior_of(factor, draft).extent if has_priors else factor.extent
        draft.free.append(Free(factor.target, *extent, "[fit]"))
    return Fitting(written, factors)


def _factors(written: dict[str, object], are_priors: bool, draft: Draft) -> list[Factor]:
    """A whole array gives one for each element."""
    if not written:
        raise InputError("is empty. Add one: beta = { uniform = [0.5, 5] }.")
    factors = []
    for target, entry in by_target(written, draft.targets).items():
        with place(f'"{target.label}"'):
            for element in draft.targets.elements(target):
                factors.append(read_factor(element, entry, draft.targets, draft.base, are_priors))
            if factors[-1].family.is_discrete:
                raise InputError("is a choice of separate values. Put those under [grid], and compare log_likelihood.")
    return factors


def _search(fitting: Fitting | None, draft: Draft, problem: Problem) -> Fit | None:
    if fitting is None:
        return None
    written = fitting.written
    if not draft.time.length:
        raise InputError("[fit] needs [time], with an end at or after the last report. Add it.")

    observations = []
    for column, keys in written.observe.items():
        with place(f"[fit.observe] {quoted(column)}"):
            observations.append(read_observation(column, keys, draft, problem))
    with place("[fit]"):
        data = read_data(written.data, written.by, observations, draft)
    varying.check_cell_count(draft)

    factors = list(fitting.factors)
    for observation, values in zip(observations, data.values, strict=True):
        spread = spread_to_estimate(observation, values, draft)
        if spread is not None:
            factors.append(spread)
    if written.method == "likelihood":  # priors make up for few reports
        _note_few_reports(data, len(factors), draft)

    fit = Fit(
        free=draft.free,
        problem=_problem_of_trials(problem, observations, data, draft),
        results=results.of_any_method(factors, observations, data, draft.targets),
        coordinates=results.coordinates(observations, data, draft.targets.model.time_unit),
        method=written.method,
        factors=factors,
        observations=observations,
        data=data,
        starts=written.starts or max(_LEAST_STARTS, _STARTS_A_PARAMETER * len(fitting.factors)),
        seed=written.seed,
    )
    if written.method == "likelihood":
        fit = _with_profiles(fit, draft)
    else:
        with place("[fit]"):
            fit = posterior.with_sampling(fit, written.chains, written.draws, draft)
    fitting.fit = fit
    return fit


def _with_profiles(fit: Fit, draft: Draft) -> Fit:
    dim = results.PROFILE_POINT
    points = Coordinate(dim, dim, np.arange(results.PROFILE_POINTS), "point of a profile")
    own = results.of_likelihood(fit.factors, draft.targets)
    return replace(fit, results=fit.results + own, coordinates=[*fit.coordinates, points])


def _note_few_reports(data: Data, estimated: int, draft: Draft) -> None:
    fewest = int((~np.isnan(data.values)).sum(axis=(0, 2)).min())
    if fewest <= estimated:
        draft.notes.append(
            f"[fit] estimates {counted(estimated, 'number')} from only {counted(fewest, 'report')}. The model may pass"
            " through all of them, and the intervals then mean little."
        )


def _problem_of_trials(problem: Problem, observations: list[Observation], data: Data, draft: Draft) -> Problem:
    """It gives the observed series at the times of the reports, and any derived spread or share, with derivatives."""
    outputs = [observation.output for observation in observations]
    for observation in observations:
        for read in (observation.spread, observation.share):
            if isinstance(read, Target) and read.name in draft.derived.names:
                outputs.append(Output(read.label, KINDS["derived"], read))
    outputs = list(dict.fromkeys(outputs))

    # A parameter that only the noise reads needs no derivative from the solver.
    used = derived_uses.used_names(replace(draft, named_by_fit=set()))
    directions = []
    for free in draft.free:
        target = free.target
        if target.state is not None or target.name in problem.model.parameters or target.name in used:
            directions.append(target)
    differentiated = [output.name for output in outputs] if directions else []
    space, request = derived_uses.completed(problem.space, Request(outputs, differentiated, directions), draft)

    span = replace(problem.time, saved=data.times)
    last = float(data.times[-1])
    if last > span.observed.start and not draft.changes and not draft.pulses:  # one may fall on the last report
        span = replace(span, end=last)
    trials = replace(problem, space=space, request=request, time=span)
    return model_formulas.with_formulas(trials, varying.gaps(draft))


def _record(fitting: Fitting | None, draft: Draft) -> dict[str, object] | None:
    """With the data's contents. Their file's name and the way it was saved do not matter."""
    if fitting is None or fitting.fit is None:
        return None
    fit = fitting.fit
    observed = {}
    for each, values in zip(fit.observations, fit.data.values, strict=True):
        observed[each.column] = {
            "of": each.label,
            "noise": each.noise,
            "spread": each.spread,
            "share": each.share,
            "values": values,
        }
    return {
        "method": fit.method,
        "data": {"times": fit.data.times, "has_row": fit.data.has_row, "sets": np.array(fit.data.labels, object)},
        "observe": observed,
        "parameters": {factor.target: {factor.distribution: factor.arguments} for factor in fit.factors},
        "starts": fit.starts,
        "seed": fit.seed,
        **posterior.record(fit),
    }


SECTION = Section(name="fit", schema=FitKeys | None, resolve=_resolve, record=_record, search=_search)
