"""What cannot be solved, or is no sound SBML, is refused by name."""

import gzip

import pytest

import sweep
from sweep.model.sbml.reading import read_system
from tests.sbml_text import (
    compartment,
    document,
    event,
    function,
    initially,
    math,
    parameter,
    rate,
    reaction,
    rule,
    species,
    tag,
)

DECAY = (parameter("x", 1), rate("x", "-x"))
Y = parameter("y")


def with_y(formula, *more):
    return document(*DECAY, Y, rule("y", formula), *more)


def with_package(name, required, inside):
    space = f"http://www.sbml.org/sbml/level3/version1/{name}/version1"
    return document(*DECAY, version=1, root=f'xmlns:{name}="{space}" {name}:required="{required}"', first=inside)


def doubling(body):
    """Each function calls the one before it twice."""
    functions = [function(f"f{k}", f"lambda(a, {body.replace('f', f'f{k - 1}')})") for k in range(1, 40)]
    return with_y("f39(x)", function("f0", "lambda(a, a * a)"), *functions)


def nested(depth):
    return "<apply><sin/>" * depth + "<ci>x</ci>" + "</apply>" * depth


ENTITY = '<!DOCTYPE sbml [<!ENTITY e SYSTEM "neighbour.txt">]>\n<sbml '
SYMBOLS = "http://www.sbml.org/sbml/symbols"
IN_V = (compartment(), species("A", 1))
REFUSED = {
    'line 5: event "e" has a delay': document(*DECAY, event("e", "time > 1", {"x": "1"}, delay="0.1")),
    'event "f" has a delay': document(*DECAY, event("f", "time > 1", {"x": "1"}, delay="time")),
    "line 5: .* has a priority": document(*DECAY, event("e", "time > 1", {"x": "1"}, priority="1")),
    "exact equality": document(*DECAY, event("e", "x == 0.5", {"x": "1"})),
    r"line 6: .* uses delay\(\)": with_y("delay(x, 1)"),
    "line 5: an algebraic rule": document(*DECAY, tag("algebraicRule", math("x - 1"))),
    "line 5: .* fast reaction": document(*IN_V, reaction("r", {"A": 1}, {}, "A", fast=True), version=1),
    "Level 1": document(level=1),
    'package "comp"': with_package("comp", "true", "<comp:listOfSubmodels/>"),
    'package "novel"': with_package("novel", "false", "<novel:thing/>"),
    "line 2: has a DOCTYPE": document(*DECAY).replace("<sbml ", ENTITY),
    "levels of nested elements": with_y(nested(50_000)),
    "levels of nesting in one formula": with_y(nested(480)),
    "terms in a row": with_y("<apply><plus/>" + "<ci>x</ci>" * 50_000 + "</apply>"),
    "terms, with functions": doubling("f(f(a))"),
    "calls itself": with_y("f(x)", function("f", "lambda(a, g(a))"), function("g", "lambda(a, f(a))")),
    "does not define": with_y("f(x)"),
    "2 arguments, but it takes 1": with_y("f(x, x)", function("f", "lambda(a, a)")),
    'reads "z"': with_y("z"),
    "circle: [yz], [yz]": with_y("z", parameter("z"), rule("z", "y")),
    "circle: a, b": document(parameter("a"), parameter("b"), initially("a", "b"), initially("b", "a")),
    "rateOf in a circle": with_y("rateOf(z)", parameter("z"), rule("z", "rateOf(y)")),
    "so does line": document(*DECAY, rule("x", "1")),
    "declared constant": document(parameter("x", 1, True), rate("x", "1")),
    "no id of its own": document(*DECAY, compartment("x")),
    "boundaryCondition": document(*IN_V, rate("A", "1"), reaction("r", {"A": 1}, {}, "A")),
    'parameter "k" has no value': with_y("k", parameter("k")),
    'compartment "V" has no value': document(compartment(size=None), species("A", 1)),
    'species "A" has no value': document(compartment(), species("A")),
    'stoichiometry of "A" has no value': document(*IN_V, reaction("r", {"A": None}, {}, "A")),
    "no kinetic law": document(tag("reaction", id="r", reversible=False)),
    'starts "x" at inf': document(parameter("x", "INF"), rate("x", "1")),
    "another base": with_y('<cn base="2">10</cn>'),
    "<degree> in the wrong place": with_y("<apply><root/><cn>8</cn><degree><cn>3</cn></degree></apply>"),
    'package "distrib"': with_y(f'<apply><csymbol definitionURL="{SYMBOLS}/distrib/poisson"/><cn>1</cn></apply>'),
    '"1,5" is no number': with_y("<cn>1,5</cn>"),
    "line 3: is not valid SBML": document(parameter("x", "1,5")),
    "is not valid SBML": document(*DECAY).replace("rateRule", "ratRule"),
    "not well-formed": document(*DECAY)[:-40],
    "is empty": "",
    "is not XML": "S -> I; beta * S * I",
    "web page": "<!DOCTYPE html>\n<html><body>Not found<br></body></html>",
    "SED-ML": '<sedML xmlns="http://sed-ml.org/"/>',
    "Export SBML": "<COPASI/>",
    "gzip": gzip.compress(document(*DECAY).encode()),
    "COMBINE": b"PK\x03\x04\x14\x00",
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused(tmp_path, message):
    path = tmp_path / "model.xml"
    content = REFUSED[message]
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(sweep.InputError, match=message):
        read_system(path)


@pytest.mark.parametrize(
    ("name", "advice"), [("m.xml.gz", "Unpack"), ("m.omex", "COMBINE"), ("m.cps", "Export SBML"), ("m.sedml", "SED-ML")]
)
def test_files_that_are_not_sbml_get_advice_by_their_names(name, advice):
    with pytest.raises(sweep.InputError, match=advice):
        sweep.load_model(name)


@pytest.mark.parametrize(
    ("name", "inside"), [("layout", "<layout:listOfLayouts/>"), ("groups", "<groups:listOfGroups/>"), ("fbc", "")]
)
def test_packages_that_do_not_bear_on_the_equations_pass(tmp_path, name, inside):
    path = tmp_path / "model.xml"
    path.write_text(with_package(name, "false", inside))
    assert list(read_system(path).variables) == ["x"]
