"""Bad experiments get one clear paragraph, and odd but unambiguous ones the same result as clean ones."""

import contextlib
import copy

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from sweep.base import shipped
from sweep.experiment import reading
from sweep.experiment.resolve import load_experiment

CLEAN = """model = "sveirs"  # café
[parameters]
nu = "1/365"
[grid]
beta = { linspace = [0.1, 0.5, 5] }
[time]
end = 100
[outputs]
values = ["R0", "peak_I"]
"""
FACTOR = "[sample]\nn = 512\n[sample.factors]\n"


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "masks.toml"
    path.write_bytes(text.encode(encoding))
    return load_experiment(path)


def test_the_wording_of_a_misspelt_name(tmp_path):
    with pytest.raises(sweep.InputError) as caught:
        load(tmp_path, CLEAN.replace("beta", "betta"))
    assert str(caught.value) == 'masks.toml: [grid] "betta" is not a parameter of sveirs. Did you mean "beta"?'


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("[grid]", "[gird]", 'Did you mean "grid"?'),
        ("end =", "ned =", "[time]"),
        ("end = 100", "", '[time] needs the key "end"'),
        ("end = 100", "end = -1", "later than the start"),
        ("end = 100", "end = true", "not a number"),
        ("[time]\nend = 100", "", '[time] is missing, and "peak_I" needs it'),
        ('"sveirs"', '"sveris"', 'Did you mean "sveirs"?'),
        ('"sveirs"', '"absent.py"', "cannot be read"),
        ('"1/365"', "-1", '[parameters] "nu" has the value -1, outside its bounds'),
        ('"1/365"', '"1/0"', "not a number"),
        ('"1/365"', '"2**8"', "not a number"),
        ('"1/365"', "\"__import__('os')\"", "not a number"),
        ('"1/365"', "nan", "finite"),
        ('"1/365"', "1/365", "need quotes"),
        ('"1/365"', "0,5", "decimal point"),
        ('"1/365"', "“1/365”", "straight quotes"),
        ('"1/365"', "[1, 2]", "goes under [grid]"),
        ("nu =", "S =", 'Its starting value is "initial_S"'),
        ("nu =", "beta =", "both in [parameters] and in [grid]"),
        ("0.1, 0.5, 5", "-0.1, 0.5, 5", "outside its bounds"),
        ("0.1, 0.5, 5", "0.1, 0.5, 0", "is empty"),
        ("0.1, 0.5, 5", "0.1, 0.5, 1e12", "the limit is 10,000,000"),
        ("0.1, 0.5, 5", "0.1, 0.1, 5", "more than once"),
        ("linspace = [0.1", "geomspace = [0", "touches 0"),
        ("{ linspace = [0.1, 0.5, 5] }", "[]", "is empty"),
        ("{ linspace = [0.1, 0.5, 5] }", "[" * 5000, "nested deeper"),
        (
            "[grid]",
            "[grid]\n" + "".join(f"{p} = {{ linspace = [0, 1, 9999] }}\n" for p in ("phi", "theta", "delta")),
            "cells; the limit",
        ),
        ('"peak_I"', '"peek_I"', 'Did you mean "peak_I"?'),
        ('"peak_I"', '"spread"', "Choose from R0, dfe_growth_rate"),
        ('"peak_I"', '"I"', "Put it under series"),
        ('"peak_I"', '"R0_index"', "[sensitivity]"),
        ('"peak_I"', '"fold_R0"', "[bifurcation] is missing"),
        ('"peak_I"', '"time_above_I"', "has no level"),
        ('"R0", "peak_I"', "", "asks for nothing"),
        ("end = 100\n[outputs]", 'end = 100\nevery = 1e-9\n[outputs]\nseries = ["I"]', "saved times; the limit"),
        ("[time]", '[sensitivity]\nof = ["regime"]\n[time]', "has no derivative"),
        ("[time]", "[solver]\nrtol = 0\n[time]", "[solver] rtol"),
        ("[time]", '[solver]\nmethod = "rk4"\n[time]', "Choose from auto, tsit5"),
        (
            "[time]",
            '[[changes]]\nparameter = "phi"\nvalue = 2\n[time]',
            '[[changes]] entry 1 changes "phi" so that it has the value 2',
        ),
        ("[time]", '[[changes]]\nparameter = "phi"\nscale = 6\n[time]', "outside its bounds"),
        ("[time]", '[[changes]]\nparameter = "phi"\nfrom = "day"\nvalue = 0\n[time]', '"day" is not a parameter'),
        ("[time]", '[[changes]]\nparameter = "phi"\nfrom = 9\nuntil = 3\nvalue = 0\n[time]', "ends before it begins"),
        ("[time]", '[changes]\nparameter = "phi"\n[time]', "[[name]]"),
        ("[time]", '[[pulses]]\nat = 1\nfrom = "S"\nto = "W"\nfraction = 0.1\n[time]', '"W" is not a state'),
        ("[time]", '[[pulses]]\nat = 1\nevery = 0\nfrom = "S"\nto = "V"\nfraction = 0.1\n[time]', "must be above 0"),
        (
            "[time]",
            FACTOR + "gamma = { normal = { mean = 0.5, sd = 0.3 } }\n[time]",
            "truncnormal = { mean = 0.5, sd = 0.3, low = 0, high = 2.3 }",
        ),
        ("[time]", FACTOR + "phi = { lognormal = { meanlog = -1, sdlog = 1 } }\n[time]", "trunclognormal"),
        ("[time]", FACTOR + "gamma = { loguniform = [0, 1] }\n[time]", "has no logarithm"),
        ("[time]", FACTOR + "gamma = { normal = [0.5, 0.05] }\n[time]", "normal = { mean = ..., sd = ... }"),
        ("[time]", FACTOR + "theta = { plusminus = 0.5 }\n[time]", "Narrow the range"),
        ("[time]", FACTOR + "beta = { uniform = [0, 1] }\n[time]", "both in [sample] and in [grid]"),
        ("[time]", FACTOR.replace("512", "1000") + "gamma = { uniform = [0, 1] }\n[time]", "Use 512 or 1024"),
    ],
    ids=lambda text: text[:24],
)
def test_the_place_the_cause_and_the_remedy(tmp_path, old, new, said):
    with pytest.raises(sweep.InputError) as caught:
        load(tmp_path, CLEAN.replace(old, new))
    assert said in str(caught.value)
    assert "masks.toml" in str(caught.value)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN, "utf-16"),
        (CLEAN, "utf-16-be"),
        (CLEAN, "cp1252"),
        (CLEAN.replace("\n", "\r\n"), "utf-8"),
        (CLEAN.replace("\n", "\r"), "utf-8"),
        (CLEAN.replace("beta", "β").replace("nu", '"ν"'), "utf-8"),
        (CLEAN.replace("beta", "β").replace("é", "e"), "cp1253"),
        (
            CLEAN.replace("beta", "Beta")
            .replace("[grid]", "[Grid]")
            .replace("peak_I", "Peak_i")
            .replace("sveirs", "SVEIRS"),
            "utf-8",
        ),
        (CLEAN.replace("end = ", "end\u00a0= ").replace('"1/365"', '" 1 / (5 * 73) "'), "utf-8"),
    ],
)
def test_a_file_as_people_save_it(tmp_path, text, encoding):
    assert load(tmp_path, text, encoding).resolved | {"model": ""} == load(tmp_path, CLEAN).resolved | {"model": ""}


def test_a_guessed_code_page_is_reported_and_a_stray_byte_spoils_only_itself(tmp_path):
    (tmp_path / "a.toml").write_bytes('title = "naïve '.encode() + b'\xe9"\n' + CLEAN.encode())
    experiment = load_experiment(tmp_path / "a.toml")
    assert experiment.resolved["title"] == "naïve é"
    assert "read as Windows-1252" in experiment.notes[0]
    assert load(tmp_path, CLEAN, "utf-16").notes == []


def test_axes_are_rounded_and_settings_replace_entries(tmp_path):
    assert load(tmp_path, CLEAN).axes[0].coordinate.tolist() == [0.1, 0.2, 0.3, 0.4, 0.5]
    changed = load_experiment(
        tmp_path / "masks.toml", reading.settings(["beta=1/4", "time.end=7", "grid.nu={geomspace=[1e-4,1e-1,4]}"])
    )
    assert changed.resolved["grid"] == {"nu": [1e-4, 1e-3, 1e-2, 1e-1]}
    assert (changed.resolved["parameters"]["beta"], changed.problem.time.end) == (0.25, 7)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.toml").open("wb") as file:
        file.truncate(2**36)
    with pytest.raises(sweep.InputError, match="over the size limit of 4 MiB"):
        load_experiment(tmp_path / "big.toml")


# That one reads another's cube, and is run with it in tests/search/test_posterior.py.
@pytest.mark.parametrize("name", sorted(shipped.experiments().keys() - {"boarding_school_policy"}))
def test_every_shipped_experiment_resolves_without_a_note(name):
    assert load_experiment(name).notes == []


WORDS = st.sampled_from(
    [
        "beta",
        "phi",
        "S",
        "I",
        "R0",
        "peak_I",
        "uniform",
        "linspace",
        "file",
        "times",
        "values",
        "1/2",
        "",
        "contacts[65+,65+]",
    ]
)
JUNK = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | WORDS | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=5,
)
FILES = {name: reading.read(name) for name in shipped.experiments()}


@pytest.mark.parametrize(
    "name",
    ["how_late_can_masks_start", "vaccination_campaigns", "prcc_quarantine", "school_contacts", "parameter_sets"],
)
@given(data=st.data())
def test_any_value_anywhere_gives_a_result_or_a_clear_error(name, data):
    entries = place = copy.deepcopy(FILES[name].entries)
    while True:
        key = data.draw(st.sampled_from(list(place) if isinstance(place, dict) else range(len(place))))
        if not (isinstance(place[key], dict | list) and place[key] and data.draw(st.integers(0, 4))):
            break
        place = place[key]
    place[key] = data.draw(JUNK)
    with contextlib.chdir(FILES[name].folder):
        try:
            assert load_experiment(entries).problem.request.outputs
        except sweep.InputError as error:
            assert str(error).startswith("experiment")
            assert "\n" not in str(error)


@given(st.integers(0, len(CLEAN)), st.integers(0, 12), st.binary(max_size=6))
def test_any_damage_to_the_bytes_gives_a_result_or_a_clear_error(tmp_path_factory, at, cut, junk):
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(CLEAN.encode()[:at] + junk + CLEAN.encode()[at + cut :])
    try:
        assert load_experiment(path).problem.request.outputs
    except sweep.InputError as error:
        assert "damaged.toml" in str(error)
