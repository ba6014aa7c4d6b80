"""The script tells right answers from wrong ones, on cases in the suite's layout that are written here."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.sbml_suite.__main__ import main
from tests.sbml_suite.cases import cases_in

MODEL = """<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
<listOfCompartments><compartment id="C" size="2"/></listOfCompartments>
<listOfSpecies><species id="X" compartment="C" initialAmount="6"/></listOfSpecies>
<listOfReactions><reaction id="loss" fast="false">
<listOfReactants><speciesReference species="X"/></listOfReactants>
<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><ci>X</ci></math></kineticLaw>
</reaction></listOfReactions>
</model></sbml>
"""
SETTINGS = "start: 0\nduration: 4\nsteps: 8\nvariables: X, C\nabsolute: 1e-7\nrelative: 1e-4\namount: X, C\n"


def write_case(folder: Path, name, model=MODEL, factor=1.0):
    case = folder / name
    case.mkdir()
    (case / f"{name}-sbml-l2v4.xml").write_text(model)
    (case / f"{name}-settings.txt").write_text(SETTINGS)
    times = np.linspace(0, 4, 9)
    columns = np.c_[times, factor * 6 * np.exp(-times / 2), np.full(9, 2)]
    np.savetxt(case / f"{name}-results.csv", columns, delimiter=",", header="time,X,C")


@pytest.mark.slow
def test_each_verdict_is_counted_in_its_class(tmp_path, capsys):
    write_case(tmp_path, "00001")
    write_case(tmp_path, "00002", factor=1.001)
    write_case(tmp_path, "00003", MODEL.replace('fast="false"', 'fast="true"'))

    assert main([str(tmp_path), "--jobs", "1"]) == 1
    printed = capsys.readouterr().out
    assert "00002 (ode) wrong: X_amount at 0 is 6, not 6.006" in printed
    assert "| ode | 2 | 1 | 0 | 0 | 1 | 0 |" in printed
    assert "| fast reaction | 1 | 0 | 1 | 0 | 0 | 0 |" in printed


def test_the_latest_level_is_taken_and_an_index_gives_the_class(tmp_path):
    write_case(tmp_path, "00001")
    shutil.copy(tmp_path / "00001/00001-sbml-l2v4.xml", tmp_path / "00001/00001-sbml-l2v1.xml")
    (tmp_path / "index.tsv").write_text("case\tclass\n00001\tdecay\n")
    (case,) = cases_in(tmp_path)
    assert (case.model.name, case.kind) == ("00001-sbml-l2v4.xml", "decay")
