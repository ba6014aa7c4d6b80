"""What SBML files mean. The answers are worked out by hand from the specification."""

import math
import subprocess
import sys

import cloudpickle
import jax
import numpy as np
import pytest

import sweep
from sweep.model.sbml.evaluating import evaluate
from sweep.model.sbml.reading import read_system
from sweep.model.sbml.starts import default_values
from tests.model.sbml_writing import write_sbml
from tests.sbml_text import (
    compartment,
    document,
    event,
    function,
    initially,
    parameter,
    rate,
    reaction,
    rule,
    species,
    tag,
)
from tests.sbml_text import math as mathml
from tests.support import solve

SIR = (
    compartment(size=2),
    *(species("S", 990), species("I", 10), species("R", 0), parameter("beta", 0.001)),
    reaction("infection", {"S": 1, "I": 1}, {"I": 2}, "V * beta * S * I"),
    reaction("recovery", {"I": 1}, {"R": 1}, "V * beta * I", local={"beta": 0.25}),
)


@pytest.fixture
def write(tmp_path):
    def written(*elements, **options):
        path = tmp_path / "model.xml"
        path.write_text(document(*elements, **options), encoding="utf-8")
        return path

    return written


@pytest.fixture
def read(write):
    return lambda *elements, **options: read_system(write(*elements, **options))


def at_start(system, time=0.0, **given):
    """Every value by its name, and the rate of each variable X as X'."""
    values = {}
    for name, item in (system.constants | system.variables).items():
        values[name] = given.get(name, evaluate(item.start, values.__getitem__))
    for name, definition in system.definitions.items():
        values[name] = evaluate(definition.formula, values.__getitem__, time)
    for name, variable in system.variables.items():
        values[f"{name}'"] = evaluate(variable.rate, values.__getitem__, time)
    return values


def assert_has(values, expected):
    assert {name: values[name] for name in expected} == pytest.approx(expected, rel=1e-12, nan_ok=True)


FORMULAS = {
    "<apply><plus/></apply>": 0,
    "<apply><times/></apply>": 1,
    "<apply><and/></apply>": 1,
    "<apply><or/></apply>": 0,
    "<apply><xor/></apply>": 0,
    "<apply><plus/><apply><times/></apply><apply><plus/></apply><ci>x</ci></apply>": 1.5,
    "<apply><lt/><cn>1</cn><cn>3</cn><cn>2</cn></apply>": 0,
    "<apply><geq/><cn>3</cn><cn>3</cn><cn>2</cn></apply>": 1,
    '<cn type="rational">-3<sep/>4</cn>': -0.75,
    '<cn type="e-notation">1.1<sep/>-7</cn>': 1.1e-7,
    "<cn>6e7</cn>": 6e7,
    '<cn type="integer">7800000000</cn>': 7.8e9,
    "<semantics><ci>x</ci><annotation>half</annotation></semantics>": 0.5,
    "<apply><root/><cn>9</cn></apply>": 3,
    "<apply><log/><cn>1000</cn></apply>": 3,
    "xor(true, true, 3)": 1,
    "implies(x, false) + 2 * implies(false, false)": 2,
    "true + (x < 1) - -x": 2.5,
    "rem(-7, 2) + 10 * quotient(-7, 2)": -31,
    "min(3, x, 2) + max(4) + max(1, 7, 2)": 11.5,
    "root(3, 27) + log(2, 32) + ln(exponentiale)": 9,
    "factorial(10) + factorial(0)": 3_628_801,
    "ceil(-x) + floor(-x) + abs(-x)": -0.5,
    "sec(x) + 2 * csc(x) + 4 * cot(x)": 1 / math.cos(0.5) + 2 / math.sin(0.5) + 4 / math.tan(0.5),
    "sech(arcsech(x)) + csch(arccsch(x)) + coth(arccoth(3))": 4,
    "arcsec(2) + arccsc(2) + arccot(-1)": math.pi / 4,
    "piecewise(1, x > 1, 2, x, 3)": 2,
    "piecewise(1, x > 1)": math.nan,
    "x / 0": math.inf,
    "-INF": -math.inf,
    "avogadro": 6.02214179e23,
    "twice(twice(x)) + clock()": 5,
    "either(x > 1, x < 1)": 1,
    " - ".join(["x"] * 400): -199,
    "<apply><plus/>" + "<ci>x</ci>" * 4900 + "</apply>": 2450,
    "piecewise(" + "".join(f"{k}, 300 * x < {k}, " for k in range(400)) + "-1)": 151,
}


def test_all_of_mathml(read):
    elements = [parameter("x", 0.5), function("twice", "lambda(x, 2 * x)"), function("clock", "lambda(time)")]
    elements.append(function("either", "lambda(a, b, a || b)"))
    for number, formula in enumerate(FORMULAS):
        elements += [parameter(f"f{number}"), rule(f"f{number}", formula)]
    values = at_start(read(*elements), time=3.0)
    assert_has(values, {f"f{number}": value for number, value in enumerate(FORMULAS.values())})


def test_rate_of_agrees_with_differences(read):
    formulas = ["x * time * x / (1 + x)", "x^3 + 2^x + x^time", "rem(7 * time, x)", "min(x, time) - max(x, 2 * x)"]
    formulas += ["piecewise(x^2, x > 0, time)", "arccosh(1 + x)", "abs(-x) + floor(x)", "rateOf(x) * x"]
    names = "sqrt exp ln log10 sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arctanh"
    formulas += [f"{name}(x)" for name in names.split()]
    elements = [parameter("x", 0.4), rate("x", "3 * x")]
    for k, formula in enumerate(formulas):
        elements += [parameter(f"f{k}"), rule(f"f{k}", formula), parameter(f"d{k}"), rule(f"d{k}", f"rateOf(f{k})")]
    system = read(*elements)
    step = 1e-6
    before, now, after = (at_start(system, 0.9 + h, x=0.4 * math.exp(3 * h)) for h in (-step, 0, step))
    for k, formula in enumerate(formulas):
        assert now[f"d{k}"] == pytest.approx((after[f"f{k}"] - before[f"f{k}"]) / (2 * step), rel=1e-6), formula


def test_reactions_change_amounts_and_local_parameters_hide_others(read):
    system = read(*SIR)
    assert_has(at_start(system), {"S": 495, "S_amount": 990, "infection": 4.95, "I'": 2.475 - 1.25, "R'": 1.25})
    assert_has(at_start(system, V=10.0, recovery_beta=1.0), {"S": 99, "S_amount": 990, "R'": 1})
    assert system.reactions["infection"].gains.keys() == {"S", "I"}


def test_kinds_of_species_and_conversion_factors(read):
    system = read(
        *(compartment(size=4), compartment("point", None, spatialDimensions=0)),
        *(parameter("usual", 10, True), parameter("own", 3, True), parameter("echo"), rule("echo", "2 * flow")),
        species("A", initialConcentration=2, hasOnlySubstanceUnits=True),
        species("B", 8, boundaryCondition=True),
        species("C", 1, conversionFactor="own"),
        species("D", 5, compartment="point"),
        reaction("flow", {"A": 1, "B": 1}, {"C": "n", "D": 0.5}, "B"),
        initially("n", "A / 2"),
        conversionFactor="usual",
    )
    expected = {"A": 8, "A_concentration": 2, "A'": -20, "B_amount": 8, "C'": 3 * 4 * 2 / 4, "D'": 10, "echo": 4}
    assert_has(at_start(system), expected)
    assert "B" not in system.variables
    assert "D_concentration" not in system.definitions


def test_a_growing_compartment_dilutes_all_but_what_has_a_rate_rule(read):
    system = read(
        *(compartment(size=2), rate("V", "1")),
        *(species("A", initialConcentration=3), reaction("loss", {"A": 1}, {}, "A")),
        *(species("fixed", 8, constant=True), species("ruled", 8), rate("ruled", "5")),
        *(parameter("dA"), rule("dA", "rateOf(A)"), parameter("dfixed"), rule("dfixed", "rateOf(fixed)")),
    )
    assert_has(at_start(system), {"A_amount": 6, "A_amount'": -3, "dA": -3, "dfixed": -2, "ruled'": 5})
    assert_has(at_start(system, initial_V=4.0), {"A": 3, "fixed": 2, "ruled": 2})


def test_a_compartment_of_no_dimensions_may_have_a_size_in_level_3(read):
    assert_has(at_start(read(compartment(size=2, spatialDimensions=0), species("A", 6))), {"A": 3, "A_amount": 6})


def test_a_compartment_may_start_from_the_concentration_in_it(read):
    system = read(compartment(size=None), initially("V", "2 * A"), rate("V", "1"), species("A", initialConcentration=3))
    assert_has(at_start(system), {"V": 6, "A_amount": 18})


def test_level_2_has_defaults_and_formulas_for_stoichiometries(read):
    product = tag("speciesReference", tag("stoichiometryMath", mathml("k + time")), species="B")
    inside = tag("listOfReactants", tag("speciesReference", species="A")) + tag("listOfProducts", product)
    law = tag("kineticLaw", mathml("k * A") + tag("listOfParameters", tag("parameter", id="k", value=5)))
    held = [tag("species", id=name, compartment="V", initialAmount=2) for name in "AB"]
    system = read(compartment(), *held, parameter("k", 3), tag("reaction", inside + law, id="r"), level=2, version=4)
    assert_has(at_start(system, time=1.0), {"A'": -10, "B'": 40})


def test_initial_assignments_follow_parameters_through_rules_in_any_order(read):
    system = read(
        *(compartment(), species("S"), species("I", 1), parameter("N", 100), parameter("rest"), parameter("S0")),
        *(initially("S0", "S"), initially("S", "rest + time"), rule("rest", "N - I")),
        reaction("infection", {"S": 1}, {"I": 1}, "S * I / S0"),
    )
    assert_has(at_start(system, N=50.0, initial_I=5.0), {"S": 45, "I": 5, "S0": 45})
    assert system.starts_at_zero


def test_a_long_chain_of_rules(read):
    elements = [parameter("r0", 0), rate("r0", "r1500")]
    for k in range(1500, 0, -1):
        elements += [parameter(f"r{k}"), rule(f"r{k}", f"r{k - 1} + 1")]
    assert at_start(read(*elements))["r0'"] == 1500


def test_names_that_are_taken_are_changed_and_told(read):
    system = read(
        *(compartment(), species("S", 1), species("I"), parameter("initial_S", 7), parameter("initial_I", 2)),
        *(parameter("S_amount", 9), parameter("r_k", 4), initially("I", "initial_I")),
        reaction("r", {"S": 1}, {"I": 1}, "k * r_k * initial_S * S_amount", local={"k": 2}),
    )
    assert_has(at_start(system), {"S": 1, "I": 2, "initial_S_": 7, "S_amount_": 1, "r_k_": 2, "I'": 2 * 4 * 7 * 9})
    assert "initial_S is initial_S_" in system.notes[-1]


def test_what_has_no_formula_or_no_use_is_left_out(read):
    empty = (tag("rateRule", variable="x"), tag("initialAssignment", symbol="x"), tag("algebraicRule"))
    system = read(parameter("x", 2), parameter("idle"), parameter("far", "INF"), *empty, tag("constraint", mathml("x")))
    assert default_values(system.constants) == {"x": 2}
    assert at_start(system)["far"] == math.inf
    assert list(system.variables) == ["placeholder"]
    assert all(word in " ".join(system.notes) for word in ("idle", "far", "not enforced"))


def test_a_number_as_a_trigger_is_accepted_with_a_note(read):
    system = read(parameter("x", 0), rate("x", "1"), event("e", "x", {"x": "5"}))
    assert [evaluate(system.events["e"].trigger, {"x": x}.get) for x in (0.0, -0.1)] == [False, True]
    assert "passing" in system.notes[0]


def test_only_what_may_be_negative_by_right_is_signed(read):
    rates = {"S": "-(1 - e) * S * I / (S + I)", "I": "(1 - e) * S * I - I", "angle": "-spin", "spin": "angle"}
    elements = [parameter("e", 0.5), compartment(), species("doses", 1), rate("doses", "-1")]
    for name, formula in rates.items():
        elements += [parameter(name, 1), rate(name, formula)]
    variables = read(*elements).variables
    assert {name for name in variables if variables[name].signed} == {"angle", "spin"}


@pytest.mark.parametrize(
    ("multiplier", "first", "expected"),
    [(86400, "", "day"), (1, "", "second"), (1, "<!-- Created by COPASI -->", "time unit"), (7, "", "(7 second)")],
)
def test_the_unit_of_time(read, multiplier, first, expected):
    def unit(name, exponent):
        one = tag("unit", kind="second", exponent=exponent, scale=0, multiplier=multiplier)
        return tag("unitDefinition", tag("listOfUnits", one), id=name)

    system = read(unit("t", 1), unit("rate", -1), parameter("k", 1, units="rate"), timeUnits="t", first=first)
    assert system.time_unit == expected
    assert system.constants["k"].unit == "1/" + expected.replace("time unit", "second")


def test_notes_become_plain_text(read):
    body = '<body xmlns="http://www.w3.org/1999/xhtml"><p>S &lt; <b>N</b>\x9b</p><script>x()</script><p>Two</p></body>'
    assert read(*SIR, first=tag("notes", body), name="A  model").doc == "A model\n\nS < N\nTwo"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "iso-8859-1"])
def test_encodings_and_endings(tmp_path, encoding):
    path = tmp_path / "Model.SBML"
    path.write_bytes(document(*SIR, name="Fièvre").replace("UTF-8", encoding).replace("\n", "\r\n").encode(encoding))
    assert sweep.load_model(path).doc == "Fièvre"


def test_a_branch_that_is_not_taken_leaves_gradients_finite(write):
    path = write(parameter("x", 0), parameter("k", 2), rate("x", "piecewise(k * ln(x) / x + sqrt(x), x > 0, 3 * k)"))
    equations = sweep.load_model(path).equations
    with jax.enable_x64(True):
        by_state, by_k = jax.grad(lambda y, k: equations.rates(0.0, y, {"k": k})[0], (0, 1))(np.zeros(1), 2.0)
    assert (by_state.item(), by_k.item()) == (0, 3)


def test_a_pickled_model_needs_neither_the_file_nor_libsbml(write):
    path = write(*SIR)
    pickled = cloudpickle.dumps(sweep.load_model(path))
    script = f"""
import pickle, sys
sys.modules["libsbml"] = None
import sweep
try:
    sweep.load_model({str(path)!r})
except sweep.InputError as error:
    print(error)
import os; os.remove({str(path)!r})
model = pickle.load(sys.stdin.buffer)
print(model.field(0, dict(S=1.0, I=4.0, R=0.0), dict(V=2.0, beta=0.0, recovery_beta=0.5))["R"])
"""
    printed = subprocess.run([sys.executable, "-c", script], input=pickled, capture_output=True, check=True).stdout
    assert b"episweep[sbml]" in printed
    assert printed.split()[-1] == b"2.0"


def test_a_start_other_than_zero_is_refused_if_starting_values_read_the_time(write):
    path = write(parameter("x"), initially("x", "cos(time)"), rate("x", "-x"))
    with pytest.raises(sweep.InputError, match="worked out for 0"):
        sweep.run({"model": str(path), "time": {"start": 1, "end": 2}, "outputs": {"values": ["final_x"]}})


@pytest.mark.slow
def test_events_in_a_run(write):
    counters = [parameter(name, 1) for name in ("late", "early", "flag", "cancelled", "exact", "both", "first")]
    path = write(
        *(compartment(size=2), species("A", 6), species("B", 6), species("ruled", 6), rate("ruled", "1"), *counters),
        *(parameter("step", 1), parameter("wait", 0)),
        event("one", "time >= 1", {"late": "late + step", "early": "early + 1", "flag": "0"}, delay="2 * wait"),
        event("two", "time >= 1", {"late": "late * 3"}, early=False),
        event("three", "time >= 1", {"early": "early * 3"}),
        event("four", "time >= 1 && flag > 0.5", {"cancelled": "0"}, persistent=False),
        event("resize", "time == 2", {"V": "4", "A": "5", "exact": "time"}),
        event("joined", "time == 2.5 && flag < 0.5", {"both": "time"}),
        event("at_once", "time >= 0", {"first": "7"}, initial=False),
    )
    expected = {"early": 3, "cancelled": 1, "exact": 2, "both": 2.5, "first": 7, "A": 2.5, "B": 1.5, "ruled": 3.5}
    values = [f"final_{name}" for name in (*expected, "late")]
    cube = solve(str(path), values, end=3, grid={"step": [1, 2]})
    assert {name: float(cube[f"final_{name}"][0]) for name in expected} == pytest.approx(expected, rel=1e-5)
    assert list(cube.final_late.values) == [6, 9]
    assert path.read_text() in cube.attrs.values()


def test_a_trigger_that_holds_only_between_two_coinciding_events_fires(tmp_path):
    lines = ["at time >= 1: x = 1", "at time >= 1: x = 0", "at x > 0.5: w = 2 + x"]
    model = write_sbml(tmp_path / "between.xml", {}, {"x": 0, "w": 0}, lines)
    cube = sweep.run({"model": model, "time": {"end": 2}, "outputs": {"values": ["final_x", "final_w"]}}, audit=False)
    assert (cube.final_x, cube.final_w) == (0, 3)
