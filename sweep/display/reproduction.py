"""How to run a cube's experiment again: the files to save, from what the cube records."""

import csv
import io
import json
from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import NamedTuple

import tomli_w

from sweep.base import shipped
from sweep.base.mixups import SBML_ENDINGS
from sweep.base.names import listing, matches
from sweep.cube.metadata import CubeMetadata, ResolvedExperiment

from . import searches

_LONGEST_TEXT = 500_000  # characters of one file. With more, the page would be slow to open


class File(NamedTuple):
    name: str
    holds: str
    text: str


class Recipe(NamedTuple):
    """The files to save in one folder, and what else to know before `sweep run experiment.toml`."""

    files: list[File]
    remarks: list[str]


def recipe(metadata: CubeMetadata) -> Recipe:
    experiment = metadata["experiment"]
    reference, model_file, remarks = _model(experiment["model"], metadata["model_source"])
    text = experiment_text(experiment | {"model": reference})
    files = [File("experiment.toml", "the experiment, with every default filled in", text)]

    abridged = [name for name, section in experiment.items() if _has_digest(section)]
    if "table" in experiment and "table" not in abridged:
        files.append(File("table.csv", "the table's rows", _table_text(experiment["table"])))
    if "fit" in experiment and "fit" not in abridged:
        files.append(File("data.csv", "the reports", searches.data_text(experiment["fit"])))
    if abridged:
        sections = listing(f"[{name}]" for name in abridged)
        remarks.append(
            f"Of a very long list the cube records only a checksum, so take {sections} from your own experiment file,"
            " with any files that it names."
        )

    shown = []
    for file in [*files, model_file]:
        if len(file.text) <= _LONGEST_TEXT:
            shown.append(file)
        elif file is model_file:
            remarks.append(f"{file.name} is too long for this page. Its text is the cube's attribute model_source.")
        else:
            remarks.append(f"{file.name} is too long for this page. Use your own copy of {file.holds}.")
    return Recipe(shown, remarks)


def _has_digest(section: object) -> bool:
    """Whether a list in it was replaced by its hash. Inside a text, JSON would escape these quotes."""
    return '"sha256": "' in json.dumps(section)


def _model(reference: str, source: str) -> tuple[str, File, list[str]]:
    """What the experiment must call the model, the model's file, and remarks on it."""
    name = PureWindowsPath(reference.strip()).name  # which takes both kinds of slash
    if name.lower().endswith(SBML_ENDINGS) or source.lstrip().startswith("<"):
        if not name.lower().endswith(SBML_ENDINGS):
            name = "model.xml"
        remark = 'The model is in SBML, which needs: pip install "episweep[sbml]". Save it in UTF-8.'
        return name, File(name, "the model", source), [remark]

    built_in = shipped.models()
    for known in matches(reference, built_in):
        if built_in[known].read_text(encoding="utf-8").splitlines() == source.splitlines():
            return reference, File(f"{known}.py", "the model, which is built in and need not be saved", source), []

    remarks = []
    if "\n# ---- " in source:
        remarks.append(
            "Each line “# ---- NAME ----” in the model begins another file that it imports. Save those apart."
        )
    file_name, ending, _ = name.partition(".py")
    if ending:
        return name, File(file_name + ending, "the model", source), remarks
    remarks.append(
        "The model came from Python or from another release, and the cube may hold only the text of its functions."
        " See that model.py is complete, and that it defines the variable model."
    )
    return "model.py", File("model.py", "the model's text", source), remarks


def _table_text(columns: Mapping[str, list[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))
    return text.getvalue()


def experiment_text(resolved: ResolvedExperiment) -> str:
    """The resolved experiment as a TOML file that runs again. A table's rows are in the cube, and not repeated."""
    document = dict(resolved)
    if "table" in document:
        document["table"] = {"file": "table.csv"}
    if "fit" in document:
        document["fit"] = searches.fit_as_written(document["fit"])
    if "parameters" in document:
        document["parameters"] = _without_repeats(document["parameters"], document.get("extra_parameters", {}))
    derived = document.pop("derived", {})
    for name, section in document.items():
        # A scenario that changes nothing is empty, and still counts.
        if isinstance(section, dict) and name != "scenarios":
            document[name] = _without_empty_entries(section)
    return tomli_w.dumps(document) + _derived_text(derived)


def _derived_text(entries: Mapping[str, object]) -> str:
    """[derived] in its order. tomli_w would move an entry that is a table, as { R0 = 2 } is, to the end."""
    if not entries:
        return ""
    lines = ["", "[derived]"]
    for label, entry in entries.items():
        key = tomli_w.dumps({label: 0}).removesuffix(" = 0\n")
        if isinstance(entry, dict):
            lines.append(f"{key} = {{ {tomli_w.dumps(entry).strip()} }}")
        else:
            lines.append(tomli_w.dumps({label: entry}).strip())
    return "\n".join(lines) + "\n"


def _without_repeats(parameters: Mapping[str, object], extra: Mapping[str, object]) -> dict[str, object]:
    """[parameters] without those that [extra_parameters] gives with the same value."""
    kept = {}
    for name, value in parameters.items():
        if name not in extra or value != extra[name]:
            kept[name] = value
    return kept


def _without_empty_entries(section: Mapping[str, object]) -> dict[str, object]:
    return {key: value for key, value in section.items() if value not in ([], {})}
