"""The commands about a model, before any sweep: sweep init, models and analyze."""

import json
from importlib import resources
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sweep.base.errors import InputError
from sweep.base.files import check_writable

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
    name: Annotated[str | None, Argument(metavar="[MODEL]", help="A built-in name or a .py file to describe.")] = None,
) -> None:
    """List the shipped models and experiments, or describe one model."""
    from . import listings

    if name is None:
        listings.show_shipped()
    else:
        listings.show_model(name)


def analyze(
    model: Annotated[str, Argument(metavar="MODEL", help="A built-in name or a .py file.")],
    settings: Annotated[
        list[str] | None, Option("--set", metavar="P=VALUE", help="Replace a parameter's default. May be repeated.")
    ] = None,
    along: Annotated[
        str | None, Option(metavar="P", help="The bifurcation parameter, or R0; by default the transmission rate.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Analyse one parameter set: R0, critical values, equilibria, stability and the bifurcation."""
    from sweep.analysis.analyze import analyze as analyze_model
    from sweep.experiment import reading

    analysis = analyze_model(model, reading.settings(settings or []), along=along)
    if as_json:
        print(json.dumps(analysis, indent=2, allow_nan=False))
    else:
        print(analysis)
