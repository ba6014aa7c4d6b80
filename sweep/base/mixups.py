"""Advice for a file of one kind where another is needed: a model, an experiment or a cube."""

from pathlib import Path

SBML_ENDINGS = (".xml", ".sbml")
UNPACK = "Unpack it, and name the SBML file that it holds."
SED_ML = "is SED-ML, which describes a simulation. Name the SBML file that its <model> gives as the source."
COPASI = "is in COPASI's own format. In COPASI, choose File > Export SBML."

_NEAR_SBML = {
    ".omex": f"is a COMBINE archive, which is a zip file. {UNPACK}",
    ".sedml": SED_ML,
    ".cps": COPASI,
    ".ant": "is Antimony. Save it as SBML, with Tellurium's antimonyToSBML.",
    ".cellml": "is CellML. Convert it to SBML, as Antimony can.",
}
_COMPRESSED = (".gz", ".bz2", ".xz", ".zip")
_OTHER_LANGUAGES = (".r", ".rmd", ".mmd", ".m", ".jl", ".stan", ".ipynb")
_OTHER_FORMATS = (".yaml", ".yml", ".json")
_TABLES = (".csv", ".tsv", ".xlsx")


def as_model(reference: str) -> str:
    """What to do with a model, given by its name or its file, in place of running it."""
    return (
        f'Name it in an experiment, a TOML file with model = "{reference}": `sweep init` writes one to start from.'
        f" Or try `sweep analyze {reference}`."
    )


def what_it_is(path: Path) -> str | None:
    """By a file's ending, what it is and what to do with such a file. It follows the file's name in a message."""
    ending = path.suffix.lower()
    if ending == ".py":
        return f"is Python, as a model is. {as_model(path.as_posix())}"
    if ending in SBML_ENDINGS:
        return f"is XML, as a model in SBML is. {as_model(path.as_posix())}"
    if ending in _NEAR_SBML:
        return _NEAR_SBML[ending]
    if ending in _COMPRESSED:
        return "is compressed. Unpack it, and name the file that it holds."
    if ending == ".toml":
        return f"is an experiment. `sweep run {path}` solves it, and writes the cube results/{path.stem}.nc."
    if ending == ".nc":
        return f"is a cube of results. Look at it with `sweep plot {path}`, or with report or export."
    if ending in _OTHER_LANGUAGES:
        return "cannot be run. Write the model as a .py file, and its experiment in TOML: `sweep init` writes both."
    if ending in _OTHER_FORMATS:
        return "is not TOML, as an experiment must be. `sweep init` writes one to start from."
    if ending in _TABLES:
        return f'is a table. To run its rows, name it in an experiment, under [table] as file = "{path.name}".'
    return None
