"""What [fit] method = "posterior" adds to a fit: priors, the size of the sample, and further arrays in the cube."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sweep.base import limits, sampling
from sweep.base.errors import InputError
from sweep.model.normalise import span
from sweep.model.targets import Target

from . import derived_uses
from .derivation import Derivation
from .draft import Draft
from .fit.spec import Fit
from .search import Coordinate, Result
from .spec import Factor

# The chains are solved together, so with a small model many cost little more than one. Shorter ones would have an R-hat
# near its limit even if they mixed well.
CHAINS = 128
DRAWS = 200
LEAST_CHAINS = 4
LEAST_DRAWS = 20

# Of the distributions that have no range among their arguments.
_SUPPORTS = {
    "normal": (-math.inf, math.inf),
    "lognormal": (0.0, math.inf),
    "gamma": (0.0, math.inf),
    "beta": (0.0, 1.0),
}
_BYTES_A_DRAW = 8
_SHARE_OF_A_CELL = 0.9  # that the draws may take


@dataclass(frozen=True)
class Prior:
    """A factor's distribution, cut off at two ends that may be infinite. Unlike a sample's, its tails are whole."""

    factor: Factor
    low: float
    high: float

    @property
    def extent(self) -> tuple[float, float]:
        """Where all but a billionth of it lies."""
        low, high = self.factor.extent
        return max(low, self.low), min(high, self.high)


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior(Fit):
    """priors: one for each of the `factors`. draws: of each chain."""

    priors: list[Prior]
    chains: int
    draws: int


def prior_of(factor: Factor, draft: Draft) -> Prior:
    """It ends at the parameter's bounds, and at 0 if that is a spread or a share of the reports."""
    if factor.family.is_bounded:
        return Prior(factor, *factor.extent)
    name = factor.target.name
    least, greatest = span(draft.targets.declared[name].bounds)
    if name in draft.named_by_fit:
        least = max(least, 0.0)
    low, high = _SUPPORTS[factor.distribution]
    prior = Prior(factor, float(max(low, least)), float(min(high, greatest)))
    if not prior.extent[0] < prior.extent[1]:
        raise InputError(f"has a prior that lies outside its bounds, from {least:g} to {greatest:g}. Move it there.")
    return prior


def with_sampling(fit: Fit, chains: int | None, draws: int | None, draft: Draft) -> Posterior:
    chains = chains or CHAINS
    draws = draws or DRAWS
    most = int(_SHARE_OF_A_CELL * limits.CELL_BYTES / _BYTES_A_DRAW / len(fit.factors))
    limits.check(chains * draws, most, "draws in all its chains", "Lower [fit] chains or draws.")

    positions = []
    for dim, size in zip(sampling.DIMS, (chains, draws), strict=True):
        if dim in draft.targets.model.dims:
            raise InputError(f'keeps its draws along "{dim}", which is a dimension of the model. Rename that.')
        positions.append(Coordinate(dim, dim, np.arange(size), dim))
    fit = replace(fit, results=fit.results + _results(fit, draft), coordinates=fit.coordinates + positions)
    priors = [prior_of(factor, draft) for factor in fit.factors]
    return Posterior(**vars(fit), priors=priors, chains=chains, draws=draws)


def record(fit: Fit) -> dict[str, object]:
    """What a cube stores beyond the record of any fit. JSON has no infinity, so an open end is left out."""
    if not isinstance(fit, Posterior):
        return {}
    ends = {}
    for prior in fit.priors:
        both = {"low": prior.low, "high": prior.high}
        ends[prior.factor.target] = {side: end for side, end in both.items() if math.isfinite(end)}
    return {"chains": fit.chains, "draws": fit.draws, "ends_of_priors": ends}


def _results(fit: Fit, draft: Draft) -> list[Result]:
    units = {result.name: result.unit for result in fit.results}
    results = []
    for factor in fit.factors:
        label = factor.target.label
        results += [
            Result(f"rhat_{label}", f"rank-normalised split R-hat of {label}", "1"),
            Result(f"ess_{label}", f"bulk effective sample size of {label}", "1"),
            Result(f"tail_ess_{label}", f"tail effective sample size of {label}", "1"),
            Result(
                sampling.draws_name(label),
                f"draws of {label} from the posterior",
                units[f"fitted_{label}"],
                kind=sampling.KIND,
                subject=label,
                dims=sampling.DIMS,
                is_noise=not _moves_model(factor.target, draft),
            ),
        ]
    return [
        *results,
        Result("divergences", "number of divergent paths after the warm-up", "1"),
        Result("modes", "number of modes of the posterior that were found", "1"),
        Result(sampling.VERDICT, "gravest trouble with the draws", flags=sampling.Sampling),
    ]


def _moves_model(target: Target, draft: Draft) -> bool:
    """Whether the model, an intervention or a goal for R0 reads it, or anything that is derived from it."""
    if target.name not in draft.targets.declared:
        return False
    read = derived_uses.used_names(replace(draft, derived=Derivation(), named_by_fit=set()))
    read |= set(draft.targets.model.parameters)
    moved = [target, *draft.derived.followers([target])]
    return draft.derived.moves_goal(target) or any(each.state is not None or each.name in read for each in moved)
