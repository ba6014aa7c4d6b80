"""The checks on a model that need its functions traced and evaluated.

`new_infections` and `disease_free` repeat what the field already says, and a slip in either would give a wrong R0
without any sign. So both are compared with the field at an ordinary point. The tolerances are conventions: far above
round-off, and far below the effect of a forgotten factor.
"""

import warnings
from dataclasses import replace

import numpy as np

from sweep.base.errors import InputError, SweepWarning
from sweep.base.names import listing

from .definition import ByState, Definition
from .dependence import is_unreadable
from .equalities import check_equalities
from .equations import Equations, Values
from .formulas import computed
from .operations import all_operations, name_of
from .probing import NUDGE, Probe, ordinary_values, with_each_entry, with_entry
from .structure import Structure
from .user_errors import line_of

# For the new infections:
_RARE = 1e-8  # the infected, as a share of their ordinary size
_MORE_SUSCEPTIBLE = 1.5  # the factor on the susceptible states at the second point
_NOISE = 1e-10  # as a share of a state's largest flow
_LEFT_OVER = 1e-4  # the share of a change in transmission that may show in the other flows
_EXCESS = 1e-6  # the share by which the new infections of an empty state may exceed its rate

# For the disease-free state:
_STATE_ERROR = 1e-8  # the relative error that each of its elements may have
_CANCELLATION = 1e-12  # the share of an ordinary rate that may remain where births and deaths cancel


def checked_equations(model: Definition) -> Equations:
    """The model's equations, or an `InputError`. It also fills in the `dims` of the model's observables."""
    equations = Equations(model)
    if computed(model.parameters):
        _ = equations.formulas  # recorded now, like the equations
    _settle_observable_dims(model, equations)
    _warn_of_unreadable_operations(equations)
    if model.events:
        check_equalities(equations)
    if model.new_infections is not None:
        _check_new_infections(equations, model.new_infections)
    if model.disease_free is not None:
        _check_disease_free(equations, model.disease_free)
    return equations


def _settle_observable_dims(model: Definition, equations: Equations) -> None:
    """An observable that declares no dimensions gets the only ones that fit: none, any one, or those of a state."""
    usual: set[tuple[str, ...]] = {()}
    usual.update((dim,) for dim in model.dims)
    usual.update(tuple(state.dims) for state in model.states.values())

    for name, result in equations.traced.out_info["observables"].items():
        observable = model.observables[name]
        options = usual if observable.dims is None else {tuple(observable.dims)}
        fitting = []
        for dims in options:
            shape = tuple(len(model.dims[dim]) for dim in dims)
            if shape == result.shape:
                fitting.append(dims)
        if len(fitting) != 1:
            how_many = "several" if fitting else "none"
            raise InputError(
                f'{line_of(observable.function)} observable "{name}" has the shape {result.shape}, which fits '
                f"{how_many} of the dimensions. Write sweep.Observable(function, dims=(...))."
            )
        model.observables[name] = replace(observable, dims=fitting[0])


def _warn_of_unreadable_operations(equations: Equations) -> None:
    unreadable = set()
    recordings = [equations.traced, equations.traced_events] if equations.event_names else [equations.traced]
    for recording in recordings:
        for eqn in all_operations(recording.jaxpr):
            if is_unreadable(eqn):
                unreadable.add(name_of(eqn))
    if unreadable:
        warnings.warn(
            f"The model uses the operation {listing(sorted(unreadable))}, which this version of episweep does not"
            " know. It is taken to mix all of its inputs, and to jump where the solver cannot watch it.",
            SweepWarning,
            stacklevel=2,
        )


def _check_new_infections(equations: Equations, function: ByState) -> None:
    declared = equations.model.parameters
    probe = Probe(equations, ordinary_values(declared, equations.defaults, varying=declared))
    wrong = probe.infected[_has_wrong_new_infections(probe)]
    for name, indices in equations.positions.items():
        if not np.isin(wrong, indices).any():
            continue
        if getattr(equations.model, "_system", None) is not None:
            raise InputError(
                f'The reactions that are listed as new infections are not all that infects "{name}": the same'
                " parameters bring about other cases there. List those reactions too; `sweep models` proposes them."
            )
        raise InputError(
            f'{line_of(function, name)} the new infections given for "{name}" are not those that the '
            f'field adds to "{name}". Write the term once, and use new_infections(t, y, p)["{name}"] in the field.'
        )


def _has_wrong_new_infections(probe: Probe) -> np.ndarray:
    """A mask over `probe.infected`.

    What is left of the field without the new infections must not depend on transmission any more. Transmission is
    whatever responds both to a parameter and to the number of susceptibles, so it shows in a difference of differences.
    """
    equations = probe.equations
    rare = np.where(equations.infected, probe.point * _RARE, probe.point)
    is_susceptible = probe.susceptibility.any(axis=0)
    more_susceptible = rare * np.where(is_susceptible, _MORE_SUSCEPTIBLE, 1)

    def flows(p: Values) -> np.ndarray:
        """(point, new or other, infected state)"""
        by_point = []
        for y in (rare, more_susceptible):
            results = equations.evaluate(y, p)
            by_point.append([results["new"], results["rates"] - results["new"]])
        return np.array(by_point)[..., probe.infected]

    before = flows(probe.p)
    noise = _NOISE * abs(before).max(axis=(0, 1))
    is_wrong = np.zeros(len(probe.infected), bool)
    for name, value in probe.p.items():
        effect_at_rare, effect_with_more = flows(probe.p | {name: value * NUDGE}) - before
        in_new, in_other = abs(effect_with_more - effect_at_rare)
        is_wrong |= (in_new > noise) & (in_other > _LEFT_OVER * in_new + noise)

    # Nothing can flow out of an empty state, so its new infections cannot exceed its rate.
    emptied = equations.flows_at(with_each_entry(rare, probe.infected, 0.0), probe.p)
    own_rates, own_new = (flow[:, probe.infected].diagonal() for flow in emptied)
    return is_wrong | (own_new > abs(own_rates) * (1 + _EXCESS) + noise)


def _check_disease_free(equations: Equations, function: ByState) -> None:
    """The stated point must have nobody infected, and nothing but counters may change there."""
    p = equations.defaults
    stated = equations.evaluate(np.zeros(equations.size), p)["disease_free"]
    assert stated is not None
    rates = equations.evaluate(stated, p)["rates"]
    is_at_rest = abs(rates) <= _allowed_rates(equations, stated, rates)  # false for NaN
    is_moving = ~is_at_rest & ~Structure(equations, p, varying=()).counters

    infected = equations.model.infected
    infected_first = sorted(equations.positions, key=lambda name: name not in infected)
    for name in infected_first:
        indices = equations.positions[name].ravel()
        if name in infected and stated[indices].any():
            raise InputError(
                f'{line_of(function, name)} disease_free puts people in the infected state "{name}". Give it 0.'
            )
        moving = indices[is_moving[indices]]
        if moving.size:
            raise InputError(
                f'{line_of(function, name)} disease_free is not an equilibrium: there "{name}" changes at the rate'
                f" {rates[moving[0]]:.3g}. Correct it, or leave disease_free out to have it found."
            )


def _allowed_rates(equations: Equations, stated: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """(state,): how large the `rates` at an equilibrium may be, from small errors in it and from round-off."""
    p = equations.defaults
    allowed = np.zeros(equations.size)
    for state in range(equations.size):
        slightly_off = with_entry(stated, state, stated[state] * (1 + _STATE_ERROR))
        allowed += abs(equations.evaluate(slightly_off, p)["rates"] - rates)
    ordinary_rates = equations.evaluate(Probe(equations, p).point, p)["rates"]
    return allowed + _CANCELLATION * abs(ordinary_rates)
