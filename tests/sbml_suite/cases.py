"""The cases in a folder: a subfolder each, as the suite's `cases/semantic` has them."""

import csv
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from sweep.model.naming import usable_name

_INDEX = "index.tsv"
# What marks a class, in the order in which they are tried: the ending of an element's tag or of an attribute.
_MARKS = {
    "package": "}required=",
    "algebraic rule": "}algebraicRule",
    "fast reaction": "fast=true",
    "delay function": "/symbols/delay",
    "event with priority": "}priority",
    "event with delay": "}delay",
    "event": "}event",
}


@dataclass(frozen=True)
class Settings:
    """`series` are the names under which a cube has the columns of the results, after the time."""

    start: float
    duration: float
    steps: int
    series: list[str]
    absolute: float
    relative: float


@dataclass(frozen=True)
class Case:
    name: str
    kind: str
    model: Path

    def settings(self):
        """None for a case that is no time course, such as one of flux balance."""
        entries = {}
        for line in self._file("settings.txt").read_text().splitlines():
            key, _, value = line.partition(":")
            entries[key.strip()] = value.strip()
        if not entries.get("duration"):
            return None

        species = [element.get("id") for element in ElementTree.parse(self.model).iterfind(".//{*}species")]
        series = []
        for variable in _names(entries["variables"]):
            if variable not in species:  # some cases list a compartment among the amounts
                series.append(usable_name(variable, taken=()))
            elif variable in _names(entries.get("amount", "")):
                series.append(f"{variable}_amount")
            elif variable in _names(entries.get("concentration", "")):
                series.append(f"{variable}_concentration")
            else:
                series.append(usable_name(variable, taken=()))
        start, duration, absolute, relative = (
            float(entries[key]) for key in ("start", "duration", "absolute", "relative")
        )
        return Settings(start, duration, int(entries["steps"]), series, absolute, relative)

    def right_answers(self):
        """(time, column), with the times in the first column."""
        return np.loadtxt(self._file("results.csv"), delimiter=",", skiprows=1, ndmin=2)

    def _file(self, ending):
        return self.model.with_name(f"{self.name}-{ending}")


def cases_in(folder):
    """Each case in its latest level and version. Its class is that in the folder's index, or else is read off it."""
    kinds = {}
    if (folder / _INDEX).exists():
        with open(folder / _INDEX, newline="") as file:
            kinds = {row["case"]: row["class"] for row in csv.DictReader(file, delimiter="\t")}

    cases = []
    for subfolder in sorted(folder.iterdir()):
        models = sorted(subfolder.glob(f"{subfolder.name}-sbml-l[23]v?.xml"))
        if models:
            kind = kinds.get(subfolder.name) or _kind_of(models[-1])
            cases.append(Case(subfolder.name, kind, models[-1]))
    return cases


def _names(text):
    return [name.strip() for name in text.split(",") if name.strip()]


def _kind_of(model):
    found = set()
    for element in ElementTree.parse(model).iter():
        found.add(element.tag)
        for key, value in element.attrib.items():
            found.update([f"{key}=", f"{key}={value}"])
    for kind, mark in _MARKS.items():
        if any(text.endswith(mark) for text in found):
            return kind
    return "ode"
