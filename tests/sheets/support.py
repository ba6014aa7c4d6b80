"""Reads a source as an experiment does. A source is a file's text or bytes, a path, or an object from Python."""

import itertools
from pathlib import Path

import numpy as np
import openpyxl

from sweep.experiment.resolve import load_experiment

_COUNT = itertools.count()


def saved(content):
    """A new file in the working folder, if the content is text or bytes."""
    if not isinstance(content, str | bytes):
        return content
    path = Path(f"file{next(_COUNT)}.csv")
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    path = Path(f"book{next(_COUNT)}.xlsx")
    book.save(path)
    return path


def load(model, **sections):
    return load_experiment({"model": model, "outputs": {"values": ["R0"]}, **sections})


def load_table(content, model="sir", **keys):
    files = [saved(each) for each in content] if isinstance(content, list) else saved(content)
    return load(model, table={"file": files, **keys})


def columns_of(experiment):
    return {target.label: column.tolist() for target, column in experiment.axes[0].columns.items()}


def table(content, model="sir", **keys):
    return columns_of(load_table(content, model, **keys))


def array(name, content, model="age_seir", **keys):
    experiment = load(model, parameters={name: {"file": saved(content), **keys}})
    return np.array(experiment.resolved["parameters"][name])


def load_course(content, start="2020-03-01", end=100, **keys):
    change = {"parameter": "beta", "scale": {"file": saved(content), **keys}}
    return load("sir", time={"start": start, "end": end}, changes=[change])


def course(content, start="2020-03-01", end=100, **keys):
    amount = load_course(content, start, end, **keys).problem.interventions.changes[0].amount
    return amount.times.tolist(), amount.values.tolist()
