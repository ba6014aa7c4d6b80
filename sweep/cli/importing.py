"""What `sweep import` does."""

from collections.abc import Sequence
from pathlib import Path

from sweep.base.errors import InputError, place
from sweep.base.files import check_writable, replacing
from sweep.base.mixups import SBML_ENDINGS
from sweep.base.names import printable, quoted
from sweep.model.loading import find_model
from sweep.model.sbml.infection import declare
from sweep.model.sbml.infection_proposal import Transmission
from sweep.model.sbml.python_text import python_text

from . import summary


def import_model(
    file: Path, output: Path | None, infected: Sequence[str], reactions: Sequence[str], overwrite: bool
) -> None:
    if file.suffix.lower() not in SBML_ENDINGS:  # before it is loaded, which would run a Python file
        raise InputError(f"{quoted(file)} is not an SBML file. Give one that ends in .xml or .sbml.")
    path = _destination(output or file.with_suffix(".py"), overwrite)
    system = find_model(str(file), Path())._system
    assert system is not None
    summary.warn(list(system.notes))

    is_declared = bool(infected or reactions)
    proposal = None if is_declared else Transmission(system).proposal()
    if proposal is not None:
        infected, reactions = proposal.infected, proposal.reactions
    infection = None
    if infected or reactions:
        with place("The infection"):
            declared = declare(system, infected, reactions)
        system, infection = declared.system, declared.infection
        if is_declared:
            summary.warn(declared.warnings)

    text = python_text(system, file.name, infection, is_proposal=not is_declared)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")
    print(f"Wrote {printable(str(path))}")
    if proposal is not None:
        print("For R0 and the equilibria, check the infection that a comment in it proposes.")


def _destination(path: Path, overwrite: bool) -> Path:
    shown = printable(str(path))
    if path.suffix != ".py":
        raise InputError(f"{shown} must end in .py. Give another name with -o.")
    check_writable(path)
    if not overwrite and (path.exists() or path.is_symlink()):
        raise InputError(f"{shown} exists already. Add --overwrite to replace it, or give another name with -o.")
    return path
