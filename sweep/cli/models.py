"""The commands about a model, before any sweep: sweep init, models, analyze and import."""

import json
import warnings
from importlib import resources
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sweep.base.errors import InputError, SweepWarning
from sweep.base.files import check_writable

from . import flags

_STARTERS = ("model.py", "experiment.toml")  # each is shipped in starter/, with .txt added to its name


def init(folder: Annotated[Path, Argument(metavar="[FOLDER]", help="Where to put them.")] = Path()) -> None:
    """Write a commented model and experiment to start from."""
    paths = [folder / name for name in _STARTERS]
    for path in paths:  # all are checked first, so that a refusal leaves nothing behind
        if path.exists() or path.is_symlink():
            raise InputError(f"{path} exists already, and is left as it is. Give a new folder: sweep init my_study")
        check_writable(path)

    folder.mkdir(parents=True, exist_ok=True)
    for path in paths:
        starter = resources.files(__package__) / "starter" / f"{path.name}.txt"
        path.write_bytes(starter.read_bytes())
        print(f"Wrote {path}")
    print(f"Next: sweep run {folder / 'experiment.toml'}")


def models(
    name: Annotated[
        str | None, Argument(metavar="[MODEL]", help="A built-in name, a .py file or an SBML file.")
    ] = None,
) -> None:
    """List the shipped models and experiments, or describe one model."""
    from . import listings

    if name is None:
        listings.show_shipped()
    else:
        listings.show_model(name)


def analyze(
    model: Annotated[str, Argument(metavar="MODEL", help="A built-in name, a .py file or an SBML file.")],
    settings: Annotated[
        list[str] | None, Option("--set", metavar="P=VALUE", help="Replace a parameter's default. May be repeated.")
    ] = None,
    along: Annotated[
        str | None, Option(metavar="P", help="The bifurcation parameter, or R0; by default the transmission rate.")
    ] = None,
    infected: flags.Infected = None,
    reactions: flags.Reactions = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Analyse one parameter set: R0, critical values, equilibria, stability and the bifurcation."""
    from sweep.analysis.analyze import analyze as analyze_model
    from sweep.experiment import reading

    from . import summary

    values = reading.settings(settings or [])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SweepWarning)
        analysis = analyze_model(model, values, along=along, infected=infected or (), reactions=reactions or ())
    summary.warn(list(dict.fromkeys(str(warning.message) for warning in caught)))
    if as_json:
        print(json.dumps(analysis, indent=2, allow_nan=False))
    else:
        print(analysis)


def import_sbml(
    file: Annotated[Path, Argument(metavar="SBML", help="An SBML file.")],
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="FILE", help="A .py file; beside the SBML file by default.")
    ] = None,
    infected: flags.Infected = None,
    reactions: flags.Reactions = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a file that is in the way.")] = False,
) -> None:
    """Write an SBML model as a Python model that gives the same numbers."""
    from .importing import import_model

    import_model(file, output, infected or (), reactions or (), overwrite)
