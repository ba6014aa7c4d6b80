"""[infection]: which states of an SBML model are infected, and which of its reactions are new infections."""

from sweep.base.errors import place
from sweep.experiment.draft import Draft
from sweep.experiment.schema import Keys, Names
from sweep.experiment.section import Section
from sweep.model.sbml.infection import with_infection
from sweep.model.sbml.system import Infection
from sweep.model.targets import Targets


class InfectionKeys(Keys):
    infected: Names = []  # noqa: RUF012 (pydantic copies it). A missing key is refused below, with a proposal.
    reactions: Names = []  # noqa: RUF012


def _resolve(written: InfectionKeys | None, draft: Draft) -> Infection | None:
    """It replaces the draft's model, and so comes before every section that reads that."""
    if written is None:
        return None
    with place("[infection]"):
        model, declared = with_infection(draft.targets.model, written.infected, written.reactions)
    draft.targets = Targets(model, {})
    draft.notes += declared.warnings
    draft.reading += declared.remarks
    return declared.infection


def _record(infection: Infection | None, draft: Draft) -> dict[str, object] | None:
    if infection is None:
        return None
    return {"infected": infection.infected, "reactions": infection.reactions}


SECTION = Section(name="infection", schema=InfectionKeys | None, resolve=_resolve, record=_record)
