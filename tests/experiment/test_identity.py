"""Every key of an experiment changes its cube's identity, or is exempt for a stated reason.

A key that changed results but not the identity would let a run resume from, or be taken for, another one. The keys are
read from the schemas, so a new one fails here until it has an entry in `VALUES` or in `EXEMPT`.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from sweep.cube.identity import difference, identity, token
from sweep.design.design import Design
from sweep.experiment.distributions import DISTRIBUTIONS
from sweep.experiment.resolve import load_experiment
from tests.experiment.schemas import all_schemas

BASE = {"model": "sir", "time": {"end": 10}, "outputs": {"values": ["R0", "peak_I"]}}
UNIFORM = {"uniform": [0.1, 0.2]}
SAMPLE = {"n": 256, "factors": {"beta": UNIFORM, "gamma": UNIFORM}}
CHANGE = {"parameter": "beta", "value": 0.1}
PULSE = {"at": 1, "from": "S", "to": "R", "fraction": 0.1}
OBSERVED = {"of": "I", "noise": "normal"}
FIT = {"data": "cases.csv", "observe": {"x": OBSERVED}, "parameters": {"beta": UNIFORM}}
LEAST_PEAK = {"minimize": "peak_I", "over": {"beta": [0, 1]}}
CHOLERA = str(Path(__file__).parents[2] / "models/cholera.xml")
INFECTION = {"infected": ["I", "W"], "reactions": ["by_contact", "by_water"]}
FILES = {
    "cases.csv": b"time;x;town;ward\n1;1;a;b\n",
    "marks.csv": b"time;x\n1;1.250\n",
    "other_cases.csv": b"time;x\n1;2\n",
    "sets.csv": "name;beta;gamma\né;1.250;2\n".encode("cp1252"),
    "other_sets.csv": b"name;beta;gamma\na;1;2\n",
    "course.csv": b"time;work;shops\n0;1.250;1\n",
    "other_course.csv": b"time;work;shops\n0;2;1\n",
    "vector.csv": b"1.250\n2\n3\n",
    "other_vector.csv": b"1\n2\n3\n",
    "vectors.csv": b"low,high\n1,4\n2,5\n3,6\n",
    "dated.csv": b"date,x\n03/04/2020,1\n",
}

# For each schema, where a table of its keys stands in an experiment.
SECTIONS_WITH = {
    "Document": lambda keys: keys,
    "InfectionKeys": lambda keys: {"model": CHOLERA, "infection": INFECTION | keys},
    "TimeKeys": lambda keys: {"time": {"end": 10} | keys},
    "OutputsKeys": lambda keys: {"outputs": {"values": ["R0"]} | keys},
    "SensitivityKeys": lambda keys: {"sensitivity": keys},
    "BifurcationKeys": lambda keys: {"bifurcation": keys},
    "OptimizeKeys": lambda keys: {"optimize": LEAST_PEAK | keys},
    "LimitKeys": lambda keys: {"optimize": LEAST_PEAK | {"subject_to": {"R0": keys}}},
    "Solver": lambda keys: {"solver": keys},
    "Storage": lambda keys: {"storage": keys},
    "SampleKeys": lambda keys: {"sample": SAMPLE | keys},
    "StatisticsKeys": lambda keys: {"table": {"file": "other_sets.csv"}, "statistics": keys},
    "TableKeys": lambda keys: {"table": {"file": "sets.csv", "decimal": "."} | keys},
    "ArrayKeys": lambda keys: {"model": "age_seir", "parameters": {"susceptibility": {"file": "vector.csv"} | keys}},
    "ChangeKeys": lambda keys: {"changes": [CHANGE | keys]},
    "CourseKeys": lambda keys: {"changes": [CHANGE | {"value": keys}], "time": {"start": "2020-03-01", "end": 10}},
    "WhenKeys": lambda keys: {"changes": [CHANGE | {"when": {"of": "I"} | keys}]},
    "PulseKeys": lambda keys: {"pulses": [PULSE | keys]},
    "FitKeys": lambda keys: {"fit": FIT | {"data": "other_cases.csv"} | keys},
    "DataKeys": lambda keys: {"fit": FIT | {"data": keys}, "time": {"start": "2020-03-01", "end": 50}},
    "ObserveKeys": lambda keys: {"fit": FIT | {"data": "other_cases.csv", "observe": {"x": OBSERVED | keys}}},
}

# For each key, two values that must give different cubes, and then any other keys that it needs beside it.
COURSE_FILE = {"file": "course.csv", "column": "work", "decimal": "."}
COURSE_LISTS = {"times": [0, 1], "values": [1, 2]}
VALUES = {
    "Document": {
        "model": ("sir", "seir"),
        "infection": (None, INFECTION, {"model": CHOLERA, "outputs": {"values": ["peak_I"]}}),
        "title": ("", "a"),
        "description": ("", "a"),
        "parameters": ({}, {"beta": 1}),
        "extra_parameters": ({"day": 1}, {"day": 2}),
        "grid": ({"beta": [1, 2]}, {"beta": [1, 3]}),
        "scenarios": ({"a": {"beta": 1}}, {"a": {"beta": 2}}),
        "table": (None, {"file": "other_sets.csv"}),
        "sample": (None, SAMPLE),
        "statistics": (None, {}, {"table": {"file": "other_sets.csv"}}),
        "fit": (None, FIT),
        "optimize": (None, LEAST_PEAK),
        "derived": ({"beta": "2 * gamma"}, {"beta": "3 * gamma"}),
        "time": ({"end": 1}, {"end": 2}),
        "changes": ([], [CHANGE]),
        "pulses": ([], [PULSE]),
        "outputs": ({"values": ["R0"]}, {"series": ["I"]}),
        "sensitivity": (None, {}),
        "bifurcation": (None, {"parameter": "beta"}),
        "solver": ({}, {"rtol": 1e-9}),
        "storage": ({}, {"dtype": "float32"}),
    },
    "InfectionKeys": {"infected": (["I"], ["I", "W"]), "reactions": (["by_contact"], ["by_water"])},
    "TimeKeys": {"start": (0, 1), "end": (10, 11), "every": (1, 2), "observe_from": (None, 2), "period": (None, 7)},
    "OutputsKeys": {"values": (["R0"], ["peak_I"]), "series": (["I"], ["S"]), "levels": ({"I": 0.1}, {"I": 0.2})},
    "SensitivityKeys": {"of": (["R0"], ["peak_I"]), "to": (["beta"], ["gamma"])},
    "BifurcationKeys": {"parameter": ("beta", "gamma")},
    "OptimizeKeys": {
        "minimize": ("peak_I", "R0"),
        "maximize": ("peak_I", "R0", {"minimize": None}),
        "over": ({"beta": [0, 1]}, {"beta": [0, 2]}),
        "subject_to": ({"R0": {"max": 2}}, {"R0": {"min": 2}}),
    },
    "LimitKeys": {"max": (1, "gamma"), "min": (1, 2)},
    "Solver": {
        "rtol": (1e-8, 1e-9),
        "atol": (1e-8, 1e-9),
        "method": ("auto", "tsit5"),
        "max_steps": (10, 20),
        "max_step": (1, 2),
    },
    "Storage": {"compression": (0, 1), "dtype": ("float64", "float32")},
    "SampleKeys": {
        "method": ("prcc", "latin"),
        "n": (256, 512),
        "seed": (0, 1),
        "second_order": (False, True),
        "factors": ({"beta": UNIFORM, "gamma": UNIFORM}, {"gamma": UNIFORM, "beta": UNIFORM}),
        "groups": ({"one": ["beta"]}, {"one": ["gamma"]}),
        "tolerance": (0.1, 0.2),
        "max_n": (512, 1024, {"tolerance": 0.1}),
        "on_failure": ("refuse", "drop"),
        "resamples": (10, 20),
        "confidence": (0.9, 0.8),
        "quantiles": ([0.1], [0.2]),
        "levels": (4, 6, {"method": "morris"}),
        "harmonics": (4, 5, {"method": "fast"}),
    },
    "StatisticsKeys": {"quantiles": ([0.1], [0.2]), "confidence": (0.9, 0.8), "on_failure": ("refuse", "drop")},
    "TableKeys": {
        "file": ("sets.csv", "other_sets.csv"),
        "encoding": ("cp1252", "cp1253"),
        "decimal": (".", ","),
        "ignore": ([], ["gamma"]),
    },
    "ArrayKeys": {
        "file": ("vector.csv", "other_vector.csv"),
        "decimal": (".", ","),
        "column": ("low", "high", {"file": "vectors.csv"}),
    },
    "ChangeKeys": {
        "parameter": ("beta", "gamma"),
        "from": (None, 1),
        "until": (None, 1),
        "value": (0.1, 0.2),
        "scale": (0.1, 0.2, {"value": None}),
        "when": (None, {"of": "I", "above": 0.1}),
    },
    "WhenKeys": {
        "of": ("I", "S", {"above": 0.1}),
        "above": (0.1, 0.2),
        "below": (0.1, 0.2),
        "release": (None, 0.05, {"above": 0.1}),
    },
    "CourseKeys": {
        "file": ("course.csv", "other_course.csv", COURSE_FILE),
        "decimal": (".", ",", COURSE_FILE),
        "column": ("work", "shops", COURSE_FILE),
        "date_order": ("dmy", "mdy", {"file": "dated.csv"}),
        "times": ([0, 1], [0, 2], COURSE_LISTS),
        "values": ([1, 2], [1, 3], COURSE_LISTS),
        "interpolate": ("linear", "step", COURSE_LISTS),
    },
    "FitKeys": {
        "data": ("cases.csv", "other_cases.csv"),
        "by": ("town", "ward", {"data": "cases.csv"}),
        "method": ("likelihood", "posterior"),
        "observe": ({"x": OBSERVED}, {"x": OBSERVED | {"of": "S"}}),
        "parameters": ({"beta": UNIFORM}, {"beta": {"uniform": [0.1, 0.3]}}),
        "starts": (2, 3),
        "chains": (4, 5, {"method": "posterior"}),
        "draws": (20, 30, {"method": "posterior"}),
        "seed": (0, 1),
    },
    "DataKeys": {
        "file": ("cases.csv", "other_cases.csv"),
        "decimal": (".", ",", {"file": "marks.csv"}),
        "date_order": ("dmy", "mdy", {"file": "dated.csv"}),
    },
    "ObserveKeys": {"of": ("I", "new_I"), "noise": ("normal", "lognormal"), "spread": (1, 2), "share": (None, 0.5)},
    "PulseKeys": {
        "at": (1, 2),
        "from": ("S", "I"),
        "to": ("R", "I"),
        "fraction": (0.1, 0.2),
        "amount": (0.1, 0.2, {"fraction": None}),
        "every": (None, 1),
        "until": (None, 5, {"every": 1}),
    },
}

ONLY_WHERE = "It says where and with what resources a run is solved, and a run must be able to resume with others."
ONLY_HOW_READ = "It says how a file's bytes become text. The numbers that are read from that text are recorded."
ONLY_A_BASE = "No section has this schema itself. Its keys are tried in those that extend it."
CLUSTER_KEYS = ("tasks", "cpus", "gpus", "memory", "time", "partition", "account", "max_running", "options", "setup")
EXEMPT = {
    "Document": {"cluster": ONLY_WHERE},
    "Cluster": dict.fromkeys(CLUSTER_KEYS, ONLY_WHERE),
    "FileKeys": dict.fromkeys(("file", "encoding", "decimal", "sheet"), ONLY_A_BASE),
    "TableKeys": {"sheet": ONLY_HOW_READ},
    "ArrayKeys": {"encoding": ONLY_HOW_READ, "sheet": ONLY_HOW_READ},
    "CourseKeys": {"encoding": ONLY_HOW_READ, "sheet": ONLY_HOW_READ},
    "DataKeys": {"encoding": ONLY_HOW_READ, "sheet": ONLY_HOW_READ},
}


def keys_of(table):
    keys = []
    for schema, entries in table.items():
        keys += [(schema, key) for key in entries]
    return sorted(keys)


def full_identity(entries):
    experiment = load_experiment(entries)
    return identity(experiment, Design(experiment).inputs(0, 1))


@pytest.fixture(scope="module")
def base_identity():
    return full_identity(BASE)


@pytest.fixture
def identity_with(base_identity, here):
    """The identity of BASE with other sections. Only its record is made anew, which spares tracing the model."""
    for name, content in FILES.items():
        (here / name).write_bytes(content)

    def identity_with(sections):
        if sections.keys() == {"model"}:
            return full_identity(BASE | sections)
        return base_identity | {"experiment": json.dumps(load_experiment(BASE | sections).resolved)}

    return identity_with


def assert_told_apart(one, other):
    assert difference(one, other) is not None  # by which a cube is recognised
    assert token(one) != token(other)  # by which a shard is


def test_every_key_is_either_tried_or_exempt():
    in_schemas = keys_of({schema.__name__: schema.key_names() for schema in all_schemas()})
    listed = keys_of(VALUES) + keys_of(EXEMPT)
    missing = set(in_schemas) - set(listed)
    assert not missing, "Give each two values in VALUES, and a new schema an entry in SECTIONS_WITH"
    assert sorted(listed) == in_schemas


def test_an_identity_holds_the_whole_record(base_identity):
    assert base_identity["experiment"] == json.dumps(load_experiment(BASE).resolved)


@pytest.mark.parametrize(("schema", "key"), keys_of(VALUES))
def test_a_key_changes_the_identity(identity_with, schema, key):
    first, second, *beside = VALUES[schema][key]
    others = dict(*beside)
    one = identity_with(SECTIONS_WITH[schema](others | {key: first}))
    other = identity_with(SECTIONS_WITH[schema](others | {key: second}))
    assert_told_apart(one, other)


@pytest.mark.parametrize(("name", "key"), keys_of({name: row.arguments for name, row in DISTRIBUTIONS.items()}))
def test_a_distributions_argument_changes_the_identity(identity_with, name, key):
    usual = {"low": 1, "mode": 2, "high": 3, "mean": 0.8, "sd": 0.1, "meanlog": 0.5, "sdlog": 0.1}
    usual |= {"values": np.array([1, 2]), "weights": np.array([1, 3])}
    arguments = {argument: usual[argument] for argument in DISTRIBUTIONS[name].arguments}
    changed = arguments | {key: 1.1 * arguments[key]}
    one = identity_with({"sample": SAMPLE | {"factors": {"beta": {name: arguments}}}})
    other = identity_with({"sample": SAMPLE | {"factors": {"beta": {name: changed}}}})
    assert_told_apart(one, other)


def test_the_last_value_of_an_axis_that_is_too_long_to_list_changes_the_identity(identity_with):
    values = list(range(5000))
    one = identity_with({"grid": {"beta": [*values, 5000]}})
    other = identity_with({"grid": {"beta": [*values, 5001]}})
    assert_told_apart(one, other)


def test_a_run_keeps_its_identity_on_another_cluster(identity_with):
    assert identity_with({"cluster": {"tasks": 4, "memory": "8G"}}) == identity_with({})


def test_a_key_that_is_unset_stays_out_of_the_record():
    """Stored cubes are recognised by this very text, with its order. No new key or section may appear in it."""
    entries = BASE | {"sample": {"n": 256, "factors": {"beta": UNIFORM}}, "changes": [CHANGE], "pulses": [PULSE]}
    stored = {
        "model": "sir",
        "time": {"start": 0.0, "end": 10.0, "every": 1.0},
        "parameters": {"gamma": 0.1, "initial_S": 0.99, "initial_I": 0.01, "initial_R": 0.0},
        "outputs": {"values": ["R0", "peak_I"], "series": [], "levels": {}},
        "changes": [{"parameter": "beta", "value": 0.1}],
        "pulses": [{"at": 1.0, "from": "S", "to": "R", "fraction": 0.1}],
        "sample": {
            "method": "sobol",
            "n": 256,
            "seed": 0,
            "second_order": False,
            "factors": {"beta": {"uniform": {"low": 0.1, "high": 0.2}}},
            "groups": {},
            "on_failure": "refuse",
            "resamples": 100,
            "confidence": 0.95,
            "quantiles": [0.025, 0.25, 0.5, 0.75, 0.975],
            "levels": 4,
            "harmonics": 4,
        },
    }
    assert json.dumps(load_experiment(entries).resolved) == json.dumps(stored)
