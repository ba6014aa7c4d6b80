"""[bifurcation]: the parameter along which the bifurcation outputs are found."""

from sweep.base.errors import InputError, place
from sweep.experiment.draft import Draft
from sweep.experiment.schema import Keys
from sweep.experiment.section import Section
from sweep.model.targets import Target


class BifurcationKeys(Keys):
    parameter: str


def _resolve(written: BifurcationKeys | None, draft: Draft) -> Target | None:
    with place("[bifurcation]"):
        if written is None:
            _check_not_needed(draft)
            return None
        target = draft.targets.scalar(written.parameter)
        feeds_model = draft.derived.moves_model(target, draft.targets.model) or draft.derived.moves_goal(target)
        if target.state is not None or not feeds_model:
            raise InputError(
                f'"{target.label}" is not one of the model\'s own parameters, and sets none through [derived]. Choose'
                " one that R0 depends on."
            )
    draft.bifurcation = target
    return target


def _check_not_needed(draft: Draft) -> None:
    for output in draft.outputs:
        if output.stage == "bifurcation":
            raise InputError(f'is missing, and "{output.name}" needs it. Add it, with parameter = "beta" or the like.')


def _record(target: Target | None, draft: Draft) -> dict[str, Target] | None:
    if target is None:
        return None
    return {"parameter": target}


SECTION = Section(name="bifurcation", schema=BifurcationKeys | None, resolve=_resolve, record=_record)
