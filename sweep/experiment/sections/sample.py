"""[sample]: factors that are drawn from distributions, for global indices and for uncertainty.

`factors.py` reads each factor, and the table in `methods.py` says what a method accepts.
"""

from collections.abc import Mapping
from typing import Annotated, cast

from pydantic import Field, StrictBool

from sweep.base import limits
from sweep.base.errors import InputError, place
from sweep.base.names import choose, quoted
from sweep.experiment.draft import Draft
from sweep.experiment.factors import read_factor
from sweep.experiment.methods import METHODS, SamplingMethod
from sweep.experiment.schema import Count, Keys, Names, Number, Positive, Share, Whole, one_of, validated
from sweep.experiment.section import Section
from sweep.experiment.spec import Factor, Sample
from sweep.experiment.values import by_target
from sweep.model.targets import Target, Targets

_DEFAULT_MAX_N = 2**20
_Probability = Annotated[Number, Field(ge=0, le=1)]

# [statistics] has these keys too.
Quantiles = Annotated[list[_Probability], Field(min_length=1)]
OnFailure = Annotated[str, one_of("refuse", "drop")]
DEFAULT_QUANTILES = [0.025, 0.25, 0.5, 0.75, 0.975]
DEFAULT_CONFIDENCE = 0.95


class SampleKeys(Keys):
    """The record holds all of these that are not None. So a new key must have the default None."""

    method: Annotated[str, one_of(*METHODS)] = "sobol"
    n: Count
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    second_order: StrictBool = False
    factors: dict[str, object]
    groups: dict[str, Names] = Field(default_factory=dict)
    tolerance: Positive | None = None
    max_n: Count | None = None
    on_failure: OnFailure = "refuse"
    resamples: Annotated[Whole, Field(ge=2, le=10_000)] = 100
    confidence: Share = DEFAULT_CONFIDENCE
    quantiles: Quantiles = DEFAULT_QUANTILES
    levels: Annotated[Whole, Field(ge=2, le=1000, multiple_of=2)] = 4  # of Morris's grid
    harmonics: Annotated[Whole, Field(ge=1, le=100)] = 4  # eFAST's M


def _resolve(written: SampleKeys | None, draft: Draft) -> Sample | None:
    if written is None:
        return None
    with place("[sample.factors]"):
        factors = _factors(written.factors, draft)
        _check_discrete(factors, METHODS[written.method], draft)
    with place("[sample.groups]"):
        groups = _groups(written, factors, draft.targets)

    settings = written.model_copy(update={"quantiles": sorted(set(written.quantiles))})
    sample = Sample(settings, factors, groups)
    with place("[sample]"):
        _check_n(sample)
        _check_options(sample)
    note = _note_on_size(sample)
    if note is not None:
        draft.notes.append(f"[sample] {note}")

    if settings.tolerance is not None and settings.max_n is None:
        largest_allowed = limits.SAMPLE_RUNS // sample.runs_per_point
        settings.max_n = max(min(_DEFAULT_MAX_N, largest_allowed), settings.n)
    draft.sample = sample
    return sample


def _factors(written: Mapping[str, object], draft: Draft) -> list[Factor]:
    """A whole array gives one factor for each element, all with the same distribution."""
    if not written:
        raise InputError("is empty. Add one: beta = { uniform = [0.5, 2.0] }.")
    factors = []
    for target, entry in by_target(written, draft.targets).items():
        with place(f'"{target.label}"'):
            for element in draft.targets.elements(target):
                factors.append(read_factor(element, entry, draft.targets, draft.base))
    return factors


def _check_discrete(factors: list[Factor], method: SamplingMethod, draft: Draft) -> None:
    """Refuses a factor with separate values where the method has no meaning for one, or notes the harm that it does."""
    discrete = [factor.target.label for factor in factors if factor.family.is_discrete]
    if not discrete:
        return
    subject = f'"{discrete[0]}" is a choice of separate values, but {method.name}'
    remedy = 'Use method = "sobol", or put the values under [grid].'
    if method.why_not_discrete is not None:
        raise InputError(f"{subject} {method.why_not_discrete}. {remedy}")
    if method.discrete_warning is not None:
        draft.notes.append(f"[sample.factors] {subject} {method.discrete_warning}. {remedy}")


def _groups(written: SampleKeys, factors: list[Factor], targets: Targets) -> list[str]:
    """For each factor, the name of its group, or its own label if it is in none."""
    if written.groups and not METHODS[written.method].takes_groups:
        suitable = " or ".join(name for name, method in METHODS.items() if method.takes_groups)
        raise InputError(f"do not work with {written.method}. Use {suitable}, or remove them.")

    group_of = {factor.target.label: factor.target.label for factor in factors}
    grouped: set[str] = set()
    for name, typed_members in written.groups.items():
        members = []
        for typed in typed_members:
            for element in targets.elements(targets.find(typed)):
                members.append(choose(element.label, group_of, "a factor"))

        is_name_taken = name in group_of and name not in members
        if not members or is_name_taken or not grouped.isdisjoint(members):
            raise InputError(f"{quoted(name)} needs a name of its own, and factors that are in no other group.")
        grouped.update(members)
        for label in members:
            group_of[label] = name
    return list(group_of.values())


def _check_n(sample: Sample) -> None:
    method = sample.method
    n = sample.settings.n
    if method.needs_power_of_two and n.bit_count() != 1:
        below = 2 ** (n.bit_length() - 1)
        raise InputError(
            f"n = {n} is not a power of two, which a Sobol design needs to be balanced. Use {below} or {2 * below}."
        )
    least = method.least_n(sample.size)
    if n < least:
        raise InputError(
            f"n = {n} is too small for {method.name}. Use at least {least}; {method.advised_n} or more is advisable."
        )


def _check_options(sample: Sample) -> None:
    """Refuses second order or growth where the method has none, and a sample that is or may become too large."""
    settings = sample.settings
    lacks_second_order = settings.second_order and not sample.method.takes_second_order
    lacks_growth = settings.tolerance is not None and not sample.method.can_grow
    if lacks_second_order or lacks_growth:
        raise InputError('second_order and tolerance are for method = "sobol". Remove them, or change the method.')

    largest_n = settings.n
    if settings.max_n is not None:
        if settings.tolerance is None or settings.max_n < settings.n:
            raise InputError("max_n needs a tolerance, and must be at least n.")
        largest_n = settings.max_n
    limits.check(largest_n * sample.runs_per_point, limits.SAMPLE_RUNS, "runs", "Use a smaller n.")


def _note_on_size(sample: Sample) -> str | None:
    """Why n, though allowed, is too small to be trusted; or None."""
    method = sample.method
    n = sample.settings.n
    will_grow = sample.settings.tolerance is not None
    if n < method.advised_n and not will_grow:
        return f"n = {n} is too small for reliable {method.name} indices. Use {method.advised_n} or more."
    return method.warning(n, sample.size)


def _record(sample: Sample | None, draft: Draft) -> dict[str, object] | None:
    """The settings, with each factor and each member of a group written out element by element."""
    if sample is None:
        return None
    factors = {}
    members: dict[str, list[Target]] = {name: [] for name in sample.settings.groups}
    for factor, group in zip(sample.factors, sample.groups, strict=True):
        factors[factor.target] = {factor.distribution: factor.arguments}
        if group in members:
            members[group].append(factor.target)
    return sample.settings.model_dump() | {"factors": factors, "groups": members}


def from_record(record: Mapping[str, object]) -> Sample:
    """The sample that a cube's record describes. No model is at hand, so its targets are known by label only."""
    settings = validated(SampleKeys, dict(record))
    factors = []
    for label, entry in settings.factors.items():
        [(distribution, arguments)] = cast(dict[str, dict[str, object]], entry).items()
        factors.append(Factor(Target(label, label), distribution, arguments))

    group_of = {label: label for label in settings.factors}
    for name, members in settings.groups.items():
        for label in members:
            group_of[label] = name
    return Sample(settings, factors, list(group_of.values()))


SECTION = Section(name="sample", schema=SampleKeys | None, resolve=_resolve, record=_record)
