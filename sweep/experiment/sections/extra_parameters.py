"""[extra_parameters]: parameters that the model does not have.

They give a name to a number of an intervention or a level, such as the day on which masks start. With a name it can be
swept, sampled and differentiated to. The formulas of [derived] may use them too.
"""

import numpy as np

from sweep.base.errors import InputError, place
from sweep.experiment import derived_uses, numbers
from sweep.experiment.draft import Draft
from sweep.experiment.section import Section
from sweep.model import normalise
from sweep.model.declarations import Parameter
from sweep.model.targets import Targets


def _resolve(written: dict[str, object], draft: Draft) -> dict[str, Parameter]:
    model = draft.targets.model
    extra = {}
    for name, value in normalise.named(written, "[extra_parameters]").items():
        with place(f'[extra_parameters] "{name}"'):
            if name in model.parameters or name.removeprefix("initial_") in model.states:
                raise InputError("is a name in the model already. Set it under [parameters], or choose another name.")
            extra[name] = Parameter(np.asarray(numbers.number(value)))
    draft.targets = Targets(model, extra)
    return extra


def _note_unused(draft: Draft) -> None:
    """The model's equations cannot read an extra parameter, so one that nothing else names does nothing."""
    used = derived_uses.used_names(draft) | set(draft.new_names)
    for name in draft.targets.parameters:
        if name not in draft.targets.model.parameters and name not in used:
            draft.notes.append(
                f'[extra_parameters] "{name}" is used by no formula, change, pulse or level, so it has no effect.'
            )


def _record(extra: dict[str, Parameter], draft: Draft) -> dict[str, object]:
    return {name: extra[name].value for name in sorted(extra)}


SECTION = Section(
    name="extra_parameters",
    schema=dict[str, object],
    default={},
    resolve=_resolve,
    record=_record,
    check=_note_unused,
)
