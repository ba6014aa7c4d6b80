"""[infection]: what is proposed for models of many structures, what is refused, and the R0 that follows."""

import math
import pickle
import tomllib
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

import sweep
from sweep.base.errors import InputError
from sweep.experiment.resolve import load_experiment
from tests.model.sbml_writing import write_sbml

CHOLERA = str(Path(__file__).parents[2] / "models/cholera.xml")
BOTH_ROUTES = {"infected": ["I", "W"], "reactions": ["by_contact", "by_water"]}

# The names say nothing. Each has its species, its lines, and the infected states and new infections.
STRUCTURES = {
    "total by a rule, births and waning": (
        "A B C D",
        "N = A + B + C + D|r1: -> A; k * N|r2: A -> B; b * A * C / N|r3: B -> C; k * B|r4: C -> D; k * C"
        "|r5: D -> A; k * D|r6: A -> D; k * A|r7: C -> ; k * N * C",
        "B C",
        "r2",
    ),
    "catalysis": ("A B C", "r1: A + C -> B + C; b * A * C|r2: B -> C; k * B|r3: C -> ; k * C", "B C", "r1"),
    "doubling": ("A B", "r1: A + B -> B + B; b * A * B|r2: B -> A; k * B", "B", "r1"),
    "vectors with logistic births": (
        "A B C D",
        "N = C + D|r1: A -> B; b * (N / (1 + N)) * (D / N) * A|r2: B -> A; k * B|r3: C -> D; b * C * B / (A + B)"
        "|r4: -> C; k * N * (1 - N)|r5: D -> ; k * D",
        "B D",
        "r1 r3",
    ),
    "spillover": ("A B C D", "r1: A -> B; b * A * B|r2: C -> D; b * C * B|r3: D -> C; k * D", "B D", "r1 r2"),
    "reservoir": ("A B C", "r1: A -> B; A * (1 - exp(-b * C))|r2: -> C; k * B|r3: C -> ; k * C", "B C", "r1"),
    "strains": (
        "A B C D E",
        "r1: A -> B; b * A * B|r2: A -> C; b * A * (C + E)|r3: B -> D; k * B|r4: D -> E; b * D * (C + E)",
        "B C E",
        "r1 r2 r4",
    ),
    "quarantine of contacts, media and a counter": (
        "A B C D E",
        "r1: A -> B; b * A * B * exp(-D)|r2: A -> C; k * A * D|r3: C -> A; k * C|r4: -> D; k * B|r5: -> E; k * B",
        "B",
        "r1",
    ),
    "reinfection of the latent": (
        "A B C",
        "r1: A -> B; b * A * C|r2: B -> C; k * B|r3: B -> C; b * B * C",
        "B C",
        "r1",
    ),
    "hospital": ("A B C D", "r1: A -> B; b * A * B|r2: B -> C; k * B|r3: C -> D; k * C", "B C", "r1"),
    "imports": ("A B C", "r1: A -> B; A * (b * B + k)|r2: B -> C; k * B", "B", "r1"),
    "no susceptible state": ("A", "N = 1 - A|r1: -> A; b * N * A|r2: A -> ; k * A", "A", "r1"),
    "a reaction for each term": (
        "A B C",
        "r1: A -> ; b * A * C|r2: -> B; b * A * C|r3: B -> ; k * B|r4: -> C; k * B",
        "B C",
        "r2",
    ),
    "rate rules": (
        "A B C D",
        "N = A + B + C + D|A' = k * N - A * (b * C / N + k)|B' = b * A * C / N - 2 * k * B|C' = k * B - k * C"
        "|D' = k * (C - D)",
        "B C",
        "B",
    ),
}


def model_file(folder, species, lines):
    parameters = {"b": 0.6, "k": 0.2} | ({"N": 1} if lines.startswith("N =") else {})
    return write_sbml(folder / "model.xml", dict.fromkeys(species.split(), 0.2), parameters, lines.split("|"))


def experiment(model, infection=None):
    return {"model": model, "outputs": {"values": ["R0"]}} | ({} if infection is None else {"infection": infection})


@pytest.mark.parametrize(("species", "lines", "infected", "reactions"), STRUCTURES.values(), ids=STRUCTURES)
def test_the_proposal_is_right_and_can_be_pasted(tmp_path, species, lines, infected, reactions):
    model = model_file(tmp_path, species, lines)
    with pytest.raises(InputError, match="needs to know what infection is") as refusal:
        load_experiment(experiment(model))
    pasted = tomllib.loads(str(refusal.value).partition("\n\n")[2])
    assert pasted == {"infection": {"infected": infected.split(), "reactions": reactions.split()}}
    assert load_experiment(experiment(model) | pasted).notes == []


def test_nothing_is_proposed_for_what_is_no_epidemic(tmp_path):
    model = model_file(tmp_path, "A B", "r1: A -> B; b * A|r2: B -> ; k * B")
    with pytest.raises(InputError, match="Nothing in this model looks like an infection"):
        load_experiment(experiment(model))


@pytest.mark.parametrize(
    ("infection", "message"),
    [
        ({"infected": ["I"]}, "has no reactions.*by_contact, by_water look right"),
        (BOTH_ROUTES | {"infected": ["I", "gamma"]}, '"gamma" is a constant'),
        (BOTH_ROUTES | {"reactions": ["by_contct"]}, 'Did you mean "by_contact"'),
        (BOTH_ROUTES | {"reactions": ["recovery"]}, "adds to no infected state"),
        ({"infected": ["I", "R"], "reactions": ["recovery"]}, "from I to R, which are both infected"),
    ],
)
def test_what_cannot_be_right_is_refused(infection, message):
    with pytest.raises(InputError, match=message):
        load_experiment(experiment(CHOLERA, infection))


def test_a_python_model_declares_its_own_infection():
    with pytest.raises(InputError, match=r"\[infection\] is only for SBML models.*new_infections="):
        load_experiment(experiment("sir", BOTH_ROUTES))


@pytest.mark.parametrize(
    ("infection", "warning"),
    [(BOTH_ROUTES | {"reactions": "by_contact"}, "from by_water too"), (BOTH_ROUTES | {"infected": "I"}, "through W")],
)
def test_what_is_left_out_is_warned_of(infection, warning):
    (note,) = load_experiment(experiment(CHOLERA, infection)).notes
    assert warning in note


def test_a_route_with_the_same_parameter_cannot_be_left_out(tmp_path):
    model = model_file(tmp_path, "A B C", "r1: A -> B; b * A * B|r2: C -> B; b * A * B * C|r3: B -> ; k * B")
    with pytest.raises(InputError, match='not all that infects "B"'):
        sweep.run(experiment(model, {"infected": "B", "reactions": "r1"}))


def test_a_model_that_depends_on_the_time_is_refused_in_its_own_terms(tmp_path):
    model = model_file(tmp_path, "A B", "r1: A -> B; b * A * B * exp(-time)|r2: B -> ; k * B")
    with pytest.raises(InputError, match=r'In the SBML model, "R0" is not defined.*sweep import'):
        sweep.run(experiment(model, {"infected": "B", "reactions": "r1"}))


def test_the_order_of_the_lists_is_no_part_of_the_record():
    backwards = {key: names[::-1] for key, names in BOTH_ROUTES.items()}
    assert load_experiment(experiment(CHOLERA, backwards)).resolved["infection"] == BOTH_ROUTES


@pytest.mark.filterwarnings("ignore:.*events")
def test_R0_is_the_sum_over_the_routes():
    cube = sweep.run(experiment(CHOLERA, BOTH_ROUTES) | {"grid": {"xi": [0.05, 0.5]}})
    np.testing.assert_allclose(cube.R0, (0.1 + 0.2 * 0.1 / cube.xi) / 0.25, rtol=1e-9)


def test_R0_of_rate_rules_takes_the_terms_that_it_shows(tmp_path):
    model = model_file(tmp_path, "S I R", "S' = -b * S * I|I' = (b * S - k) * I|R' = k * I")
    entries = experiment(model, {"infected": "I", "reactions": "I"}) | {"parameters": {"initial_R": 0}}
    assert "The new infections in the rate rule of I are taken to be b * S * I." in load_experiment(entries).reading
    assert math.isclose(sweep.run(entries).R0, 0.6 * 0.4 / 0.2, rel_tol=1e-9)


def test_the_infection_travels_with_the_model_to_workers_and_tasks():
    model = load_experiment(experiment(CHOLERA, BOTH_ROUTES)).problem.model
    arrived = pickle.loads(cloudpickle.dumps(model))
    assert arrived.infected == ("I", "W")
    new = arrived.equations.evaluate(np.array([5000.0, 10, 0, 30]), arrived.equations.defaults)["new"]
    np.testing.assert_allclose(new, [0, 0.5 * (0.1 * 10 + 0.2 * 30), 0, 0])
    assert arrived.equations.fingerprint == model.equations.fingerprint
