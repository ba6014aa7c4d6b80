"""Adds outputs to a draft, each under a name that nothing else in the cube has.

A model may have an observable `alpha` while its parameter `alpha` is swept, or a parameter `R0` that is swept while
R0 is asked for. What varies keeps its name, and the output gets an ending: `alpha_series`, or `R0_value`.
"""

from dataclasses import replace

from sweep.model.naming import KEPT_BY_CUBES

from . import derived_uses, varying
from .draft import Draft
from .kinds import Of
from .outputs import BUILT_IN_SUBJECTS, ending_of
from .problem import Output


def under_free_name(output: Output, draft: Draft) -> Output:
    """The output as the cube will hold it."""
    if output.kind.of is Of.derived:
        return output
    for earlier in draft.outputs:
        if (earlier.kind, earlier.subject) == (output.kind, output.subject):
            return earlier

    taken = {*KEPT_BY_CUBES, *draft.targets.model.dims}
    taken.update(axis.name for axis in draft.axes)
    searched_for = {free.target for free in draft.free}  # which are stored under names such as fitted_alpha
    taken.update(target.label for target in varying.inputs(draft) if target not in searched_for)
    taken.update(each.name for each in [*draft.outputs, *derived_uses.kept_outputs(draft)])
    if output.name not in taken:
        return output
    return replace(output, name=output.name + ending_of(output))


def ask_for(output: Output, draft: Draft) -> Output:
    """Adds an output unless it is there already, and returns it as the cube will hold it."""
    named = under_free_name(output, draft)
    if named in draft.outputs:
        return named
    draft.outputs.append(named)
    if named.name != output.name:
        what = "series" if output.kind.is_series else "output"
        draft.notes.append(
            f'The {what} "{output.name}" is stored as "{named.name}", since the cube holds something else of its name.'
        )
    draft.notes += _on_namesakes(output, draft)
    return named


def _on_namesakes(output: Output, draft: Draft) -> list[str]:
    """A note if the name has two meanings, one the model's and one built in, which says the one that it got."""
    model = draft.targets.model
    own = {*model.states, *model.observables}
    if model._system is not None:  # the incidence that [infection] may add is not the file's own
        own &= {*model._system.constants, *model._system.variables, *model._system.definitions}
    if output.subject in BUILT_IN_SUBJECTS and output.subject in own and model.new_infections is not None:
        return [f'"{output.name}" is of the model\'s own {output.subject}, and is not worked out from its infections.']
    is_built_in = not output.kind.is_series and output.kind.of is not Of.derived
    if is_built_in and (output.name in own or output.name in model.parameters):
        meaning = output.kind.long_name.format(getattr(output.subject, "label", output.subject))
        return [
            f'The output "{output.name}" is the {meaning} as episweep finds it, and not what the model itself calls so.'
        ]
    return []
