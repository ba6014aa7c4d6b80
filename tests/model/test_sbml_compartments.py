"""Amounts are kept, and added as amounts, when species are concentrations in several compartments."""

import libsbml
import numpy as np
import pytest

import sweep
from sweep.experiment.resolve import load_experiment
from tests.model.sbml_writing import write_sbml

SIZES = {"1": 2.0, "2": 5.0}
INFECTION = {"infected": ["I1", "I2"], "reactions": ["i1", "i2"]}


@pytest.fixture
def patches(tmp_path):
    lines = ["i1: S1 -> I1; beta * S1 * (I1 + I2)", "i2: S2 -> I2; beta * S2 * (I1 + I2)"]
    lines += ["r1: I1 -> ; 0.2 * I1", "r2: I2 -> ; 0.2 * I2"]
    path = write_sbml(tmp_path / "patches.xml", {"S1": 200, "I1": 1, "S2": 500, "I2": 0}, {"beta": 0.01}, lines)
    document = libsbml.readSBMLFromFile(path)
    for patch, size in SIZES.items():
        compartment = document.model.createCompartment()
        compartment.setId(f"C{patch}")
        compartment.setSize(size)
        compartment.setConstant(True)
    for species in document.model.species:
        species.setCompartment(f"C{species.id[1]}")
        species.setHasOnlySubstanceUnits(False)
    libsbml.writeSBMLToFile(document, path)
    return {"model": path, "time": {"end": 50}, "outputs": {"values": ["final_S1_amount", "final_S2_amount"]}}


def test_the_incidence_is_what_the_susceptibles_lose(patches):
    patches["outputs"]["values"].append("total_incidence")
    cube = sweep.run(patches | {"infection": INFECTION}, audit=False)
    np.testing.assert_allclose(cube.total_incidence, 700 - cube.final_S1_amount - cube.final_S2_amount, rtol=1e-5)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"changes": [{"parameter": "C1", "from": 5, "scale": 2}]}, "resize the compartment of S1"),
        ({"pulses": [{"at": 5, "from": "S1", "to": "S2", "fraction": 0.5}]}, "alter the amount"),
    ],
)
def test_an_intervention_that_would_make_people_is_refused(patches, section, message):
    with pytest.raises(sweep.InputError, match=message):
        load_experiment(patches | section)


def test_a_pulse_within_a_compartment_is_taken(patches):
    pulse = {"at": 5, "from": "S1", "to": "I1", "fraction": 0.5}
    assert len(load_experiment(patches | {"pulses": [pulse]}).problem.interventions.pulses) == 1
