"""[outputs]: the values and series that each cell gives. A `Catalogue` knows their names.

[sensitivity] can ask for further outputs. So the checks and the record here go by the finished draft.
"""

from pydantic import Field

from sweep.base.errors import InputError, place
from sweep.base.names import choose
from sweep.experiment import derived_uses
from sweep.experiment.asking import ask_for
from sweep.experiment.draft import Draft
from sweep.experiment.kinds import Tracks
from sweep.experiment.outputs import Catalogue
from sweep.experiment.schema import Keys, Names
from sweep.experiment.section import Section
from sweep.experiment.values import quantity


class OutputsKeys(Keys):
    values: Names = Field(default_factory=list)
    series: Names = Field(default_factory=list)
    levels: dict[str, object] = Field(default_factory=dict)


def _resolve(written: OutputsKeys, draft: Draft) -> None:
    catalogue = Catalogue(draft.targets, derived_uses.outputs(draft))
    with place("[outputs]"):
        for typed in written.values:
            ask_for(catalogue.value(typed), draft)
        for typed in written.series:
            ask_for(catalogue.time_series(typed), draft)
    with place("[outputs.levels]"):
        for typed, level in written.levels.items():
            subject = choose(typed, catalogue.subjects, "a state or an observable")
            draft.levels[subject] = quantity(typed, level, draft.targets)
    for step in draft.after_outputs:
        step()


def _check(draft: Draft) -> None:
    if not draft.outputs and not draft.free:
        raise InputError('[outputs] asks for nothing. Add, for example, values = ["R0", "peak_I"] or series = ["I"].')
    for output in draft.outputs:
        needs_level = Tracks.excess in output.kind.tracks
        if needs_level and output.subject not in draft.levels:
            raise InputError(f'[outputs.levels] has no level for "{output.name}". Add one: {output.subject} = 0.05.')


def _record(resolved: None, draft: Draft) -> dict[str, object]:
    values = []
    series = []
    for output in draft.outputs:
        if output.kind.is_series:
            series.append(output.name)
        else:
            values.append(output.name)
    return {"values": values, "series": series, "levels": draft.levels}


SECTION = Section(
    name="outputs",
    schema=OutputsKeys,
    default=OutputsKeys(),
    resolve=_resolve,
    record=_record,
    check=_check,
)
