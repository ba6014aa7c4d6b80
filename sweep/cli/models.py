"""sweep init, models and analyze."""

import json
from importlib import resources
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sweep.base import shipped
from sweep.base.errors import InputError
from sweep.base.files import check_writable


def init(folder: Annotated[Path, Argument(metavar="[FOLDER]", help="Where to put them.")] = Path()) -> None:
    """Write a commented model and experiment to start from."""
    starters = {
        folder / name: resources.files(__package__) / "starter" / f"{name}.txt"
        for name in ("model.py", "experiment.toml")
    }
    for path in starters:
        if path.exists() or path.is_symlink():
            raise InputError(f"{path} exists already, and is left as it is. Give a new folder: sweep init my_study")
        check_writable(path)
    folder.mkdir(parents=True, exist_ok=True)
    for path, starter in starters.items():
        path.write_bytes(starter.read_bytes())
        print(f"Wrote {path}")
    print(f"Next: sweep run {folder / 'experiment.toml'}")


def _list_shipped() -> None:
    import tomllib

    from sweep.model.loading import find_model

    from .summary import table

    table("Models", {name: find_model(name, Path()).doc.partition("\n")[0] for name in shipped.models()})
    titles = {name: tomllib.loads(path.read_text("utf-8"))["title"] for name, path in shipped.experiments().items()}
    table("\nExperiments", titles)


def models(
    name: Annotated[str | None, Argument(metavar="[MODEL]", help="A built-in name or a .py file to describe.")] = None,
) -> None:
    """List the shipped models and experiments, or describe one model."""
    if name is None:
        _list_shipped()
        return
    import numpy as np

    from sweep.model.loading import load_model
    from sweep.model.normalise import span

    from .summary import table

    def value(array: np.ndarray) -> str:
        return (
            f"{array:.6g}"
            if array.ndim == 0
            else " ".join(np.array2string(array, separator=", ", threshold=20).split())
        )

    model = load_model(name)
    print(f"{model.name}: {model.doc}".rstrip(": "))
    table(
        "\nStates, at the start",
        {
            key: f"{value(s.value):<10} {s.doc}{' (infected)' * (key in model.infected)}"
            for key, s in model.states.items()
        },
    )
    rows = {
        key: "{:<11} {:<14} {:<10} {}".format(value(p.value), p.unit, "{:g} to {:g}".format(*span(p.bounds)), p.doc)
        + f" [{p.source}]" * bool(p.source)
        for key, p in model.parameters.items()
    }
    table("\nParameters", rows)
    table("\nObservables", {key: item.doc for key, item in model.observables.items()})


def analyze(
    model: Annotated[str, Argument(metavar="MODEL", help="A built-in name or a .py file.")],
    settings: Annotated[
        list[str] | None, Option("--set", metavar="P=VALUE", help="Replace a parameter's default. May be repeated.")
    ] = None,
    along: Annotated[
        str | None, Option(metavar="P", help="The bifurcation parameter; by default the transmission rate.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Analyse one parameter set: R0, critical values, equilibria, stability and the bifurcation."""
    from sweep.analysis.analyze import analyze as analyze_model
    from sweep.experiment import reading

    analysis = analyze_model(model, reading.settings(settings or []), along=along)
    print(json.dumps(analysis, indent=2, allow_nan=False) if as_json else analysis)
