"""[sensitivity]: which outputs are differentiated, and to which parameters.

A sampling method that works from derivatives adds to both, even if the section is left out.
"""

from sweep.base.errors import InputError, place
from sweep.experiment import derived_uses, model_formulas, varying
from sweep.experiment.asking import ask_for
from sweep.experiment.draft import Draft
from sweep.experiment.outputs import Catalogue
from sweep.experiment.problem import Output
from sweep.experiment.schema import Keys, Names
from sweep.experiment.section import Section
from sweep.model.targets import Target


class SensitivityKeys(Keys):
    of: Names | None = None  # by default, every output that has a derivative
    to: Names | None = (
        None  # by default, every parameter that is one number, and is neither derived nor a starting value
    )


def _resolve(written: SensitivityKeys | None, draft: Draft) -> None:
    differentiated: list[Output] = []
    directions: list[Target] = []
    if written is not None:
        with place("[sensitivity]"):
            differentiated = _differentiated(written.of, draft)
            directions = _directions(written.to, draft)
        differentiated = [ask_for(output, draft) for output in differentiated]

    if draft.sample is not None and draft.sample.method.needs_derivatives:
        differentiated = _all_differentiable(draft)
        directions += [factor.target for factor in draft.sample.factors]

    # Each once, in the order of its first mention.
    draft.differentiated = list(dict.fromkeys(output.name for output in differentiated))
    draft.directions = list(dict.fromkeys(directions))


def _all_differentiable(draft: Draft) -> list[Output]:
    return [output for output in draft.outputs if output.kind.differentiable]


def _differentiated(names: list[str] | None, draft: Draft) -> list[Output]:
    if names is None:
        return _all_differentiable(draft)
    if not names:
        raise InputError("of is empty. Name an output, or remove the section.")

    catalogue = Catalogue(draft.targets, derived_uses.outputs(draft))
    outputs = [catalogue.value_or_series(typed) for typed in names]
    for output in outputs:
        if not output.kind.differentiable:
            raise InputError(_why_no_derivative(output))
    return outputs


def _why_no_derivative(output: Output) -> str:
    if output.kind.flags is not None:
        return f'"{output.name}" is a flag and has no derivative. Try "endemic_growth_rate".'
    return f'"{output.name}" has no derivative. Remove it from `of`.'


def _directions(names: list[str] | None, draft: Draft) -> list[Target]:
    """Single numbers: a whole array stands for all its elements."""
    targets = draft.targets
    if names is None:
        single = [name for name, parameter in targets.parameters.items() if not parameter.dims]
        following = {target.name for target in draft.derived.written}
        following.update(model_formulas.left_to_formulas(targets, [*draft.fixed, *varying.inputs(draft)]))
        names = [name for name in single if name not in following and not targets.is_start(name)]
    directions = []
    for typed in names:
        directions += targets.elements(targets.find(typed))
    if not directions:
        raise InputError("has no parameter to differentiate to. Name one in `to`.")
    return directions


def _record(resolved: None, draft: Draft) -> dict[str, object] | None:
    if not draft.directions:
        return None
    return {"of": draft.differentiated, "to": draft.directions}


SECTION = Section(
    name="sensitivity",
    schema=SensitivityKeys | None,
    resolve=_resolve,
    record=_record,
    after=("outputs",),  # which it differentiates by default
)
