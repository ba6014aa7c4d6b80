"""[sample]: the factors' distributions, and a size that suits the method."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweep.base import limits
from sweep.base.errors import InputError, place
from sweep.base.names import choose, quoted
from sweep.model.normalise import check_bounds, span
from sweep.model.targets import Target, Targets

from . import numbers, schema
from .spec import Factor, Sample
from .values import by_target

# A normal distribution is cut off here, which leaves out two draws in a billion.
REACH_IN_SD = 6.0
_FIELDS = {
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "normal": ("mean", "sd"),
    "truncnormal": ("mean", "sd", "low", "high"),
    "lognormal": ("meanlog", "sdlog"),
    "trunclognormal": ("meanlog", "sdlog", "low", "high"),
    "triangular": ("low", "mode", "high"),
}
_DEFAULT_MAX_N = 2**20
_ADVISED = {"sobol": 256, "morris": 10, "fast": 256, "dgsm": 64, "prcc": 100, "latin": 1}


def extent(factor: Factor) -> tuple[float, float]:
    given = factor.arguments
    if "low" in given:
        return given["low"], given["high"]
    if factor.distribution == "normal":
        return given["mean"] - REACH_IN_SD * given["sd"], given["mean"] + REACH_IN_SD * given["sd"]
    low, high = (math.exp(min(given["meanlog"] + k * given["sdlog"], 709)) for k in (-REACH_IN_SD, REACH_IN_SD))
    return low, high


def _arguments(kind: str, written: Any) -> dict[str, float]:
    fields = _FIELDS[kind]
    example = f"Write {kind} = {{ {', '.join(f'{name} = ...' for name in fields)} }}."
    if fields[0] == "low" and numbers.is_list(written) and len(written) == len(fields):
        written = dict(zip(fields, written, strict=True))
    if not isinstance(written, dict):
        raise InputError(f"has {kind} = {quoted(written)}. {example}")
    given = {choose(str(key), fields, f"a field of {kind}"): numbers.number(value) for key, value in written.items()}
    if missing := [name for name in fields if name not in given]:
        raise InputError(f'lacks "{missing[0]}". {example}')
    if given.get("sd", given.get("sdlog", 1)) <= 0:
        raise InputError("has no spread. Give a standard deviation above 0, or fix the value under [parameters].")
    if "low" in given and not given["low"] < given["high"]:
        raise InputError("has an empty range. Make low less than high.")
    if "mode" in given and not given["low"] <= given["mode"] <= given["high"]:
        raise InputError("has its mode outside its range. Put it from low to high.")
    if (kind == "loguniform" and given["low"] <= 0) or (kind == "trunclognormal" and given["low"] < 0):
        raise InputError(f"is {kind} from {given['low']:g}, which has no logarithm. Start above 0, or use uniform.")
    return {name: given[name] for name in fields}


def _factor(target: Target, written: Any, targets: Targets, base: Mapping[str, np.ndarray]) -> Factor:
    if not isinstance(written, dict) or len(written) != 1:
        raise InputError("needs one distribution, such as { uniform = [0.5, 2.0] }.")
    ((key, fields),) = written.items()
    kind = choose(str(key), [*_FIELDS, "plusminus"], "a distribution")
    if kind == "plusminus":
        centre, share = float(base[target.name][target.index or ()]), numbers.number(fields)
        if not abs(centre) * share > 0:
            raise InputError(
                "has no range: plusminus needs a share above 0 of a fixed value other than 0. Use uniform."
            )
        kind, fields = "uniform", [centre - abs(centre) * share, centre + abs(centre) * share]
    factor = Factor(target, kind, _arguments(kind, fields))
    bounds = targets.declared[target.name].bounds
    remedy = " Narrow the range."
    if kind in ("normal", "lognormal"):
        low, high = np.clip(extent(factor), *span(bounds))
        inner = ", ".join(
            f"{name} = {value:g}" for name, value in (factor.arguments | {"low": low, "high": high}).items()
        )
        remedy = f" Use the truncated form: trunc{kind} = {{ {inner} }}."
    with place("reaches too far: it"):
        check_bounds(extent(factor), bounds, remedy)
    return factor


def _groups(section: schema.Sample, factors: list[Factor], targets: Targets) -> list[str]:
    if section.groups and section.method not in ("sobol", "morris"):
        raise InputError(f"do not work with {section.method}. Use sobol or morris, or remove them.")
    groups = {factor.target.label: factor.target.label for factor in factors}
    seen: set[str] = set()
    for name, members in section.groups.items():
        labels = [
            choose(e.label, groups, "a factor") for typed in members for e in targets.elements(targets.find(typed))
        ]
        if not labels or seen & set(labels) or (name in groups and name not in labels):
            raise InputError(f"{quoted(name)} needs a name of its own, and factors that are in no other group.")
        seen |= set(labels)
        groups |= dict.fromkeys(labels, name)
    return list(groups.values())


def _check_size(sample: Sample, notes: list[str]) -> None:
    settings, count = sample.settings, len(sample.factors)
    method, n = settings.method, settings.n
    if method == "sobol" and n & (n - 1):
        below = 2 ** (n.bit_length() - 1)
        raise InputError(
            f"n = {n} is not a power of two, which a Sobol design needs to be balanced. Use {below} or {2 * below}."
        )
    least = {"fast": 4 * settings.harmonics**2 + 1, "prcc": count + 3, "latin": 1}.get(method, 2)
    if n < least:
        raise InputError(
            f"n = {n} is too small for {method}. Use at least {least}; {_ADVISED[method]} or more is advisable."
        )
    if method != "sobol" and (settings.second_order or settings.tolerance is not None):
        raise InputError('second_order and tolerance are for method = "sobol". Remove them, or change the method.')
    if settings.max_n is not None and (settings.tolerance is None or settings.max_n < n):
        raise InputError("max_n needs a tolerance, and must be at least n.")
    limits.check(max(n, settings.max_n or n) * sample.runs_per_point, limits.SAMPLE_RUNS, "runs", "Use a smaller n.")
    if n < _ADVISED[method] and settings.tolerance is None:
        notes.append(f"[sample] n = {n} is too small for reliable {method} indices. Use {_ADVISED[method]} or more.")
    elif method == "fast" and (n - 1) // (2 * settings.harmonics) // (2 * settings.harmonics) < count - 1:
        enough = 4 * settings.harmonics**2 * (count - 1) + 1
        notes.append(f"[sample] n = {n} is too small to give each factor its own frequency. Use {enough} or more.")


def resolve_sample(
    section: schema.Sample, targets: Targets, base: Mapping[str, np.ndarray], notes: list[str]
) -> Sample:
    factors = []
    with place("[sample.factors]"):
        if not section.factors:
            raise InputError("is empty. Add one: beta = { uniform = [0.5, 2.0] }.")
        for target, written in by_target(section.factors, targets).items():
            with place(f'"{target.label}"'):
                factors += [_factor(element, written, targets, base) for element in targets.elements(target)]
    with place("[sample.groups]"):
        groups = _groups(section, factors, targets)
    settings = section.model_copy(update={"quantiles": sorted(set(section.quantiles))})
    sample = Sample(settings, factors, groups)
    with place("[sample]"):
        _check_size(sample, notes)
    if settings.tolerance is not None and settings.max_n is None:
        settings.max_n = max(min(_DEFAULT_MAX_N, limits.SAMPLE_RUNS // sample.runs_per_point), settings.n)
    return sample
