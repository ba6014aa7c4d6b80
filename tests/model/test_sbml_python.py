"""`sweep import` and `sweep models`: the text is tidy, holds the file's text as text, and gives the same numbers."""

import ast
import random
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import sweep
from sweep.base.errors import InputError
from sweep.cli.importing import import_model
from sweep.cli.listings import show_model
from sweep.model.formulas import computed
from sweep.model.namespace import Namespace
from sweep.model.sbml import python_layout
from sweep.model.sbml.expressions import Call, Number, Symbol
from sweep.model.sbml.infection import with_infection
from sweep.model.sbml.operators import OPERATORS
from sweep.model.sbml.python_expressions import Printer, plain_text
from tests.model.sbml_writing import write_sbml

CHOLERA = Path(__file__).parents[2] / "models/cholera.xml"
AWKWARD_TEXT = "\"\"\"''' \\ \\N{x} {0} [red]a[/red] \x9b31m \u202e # noqa coding: utf-7\n漢字 " * 4 + "\\"


def imported(file, folder, infected=(), reactions=()):
    path = folder / "imported.py"
    import_model(Path(file), path, infected, reactions, overwrite=False)
    return path


def assert_tidy(path):
    settings = CHOLERA.parents[1] / "pyproject.toml"
    ruff = [sys.executable, "-m", "ruff", "check", "--no-cache", "--config", settings, path]
    done = subprocess.run(ruff, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stdout


def numbers_of(model, seed):
    """All that the model's functions give at a random point, without compiling anything."""
    draw = np.random.default_rng(seed)
    equations = model.equations
    t, y = draw.uniform(0, 10), draw.uniform(0, 400, equations.size)
    p = {name: value * draw.uniform(0.5, 2) for name, value in equations.defaults.items()}
    with jax.enable_x64(True):
        numbers = dict(equations.everything(t, y, p))
        numbers["events"] = {name: equations.after_event(name, t, y, p) for name in equations.event_names}
        numbers["conditions"] = equations.event_conditions(t, y, p) if equations.event_names else None
    formulas = computed(model.parameters)
    return numbers | {name: one.formula(Namespace("parameter", p)) for name, one in formulas.items()}


def assert_same_model(one, other):
    for kind in ("states", "parameters", "observables"):
        texts = [{name: (each.unit, each.doc) for name, each in getattr(model, kind).items()} for model in (one, other)]
        assert texts[0] == texts[1]
    assert (one.name, one.infected, one.time_unit) == (other.name, other.infected, other.time_unit)
    assert one.equations.defaults == other.equations.defaults
    for seed in range(3):
        jax.tree.map(np.testing.assert_array_equal, numbers_of(one, seed), numbers_of(other, seed))


def test_the_example_is_the_same_model_in_python(tmp_path):
    path = imported(CHOLERA, tmp_path, ["I,W"], ["by_contact", "by_water"])
    assert_tidy(path)
    assert "    v.by_contact = p.beta_I * y.S * y.I / p.N\n" in path.read_text("utf-8")
    original, _ = with_infection(sweep.load_model(CHOLERA), ["I", "W"], ["by_contact", "by_water"])
    assert_same_model(original, sweep.load_model(path))


def test_the_proposal_works_once_its_marks_are_removed(tmp_path):
    path = imported(CHOLERA, tmp_path)
    assert sweep.load_model(path).infected == ()
    before, start, after = path.read_text("utf-8").partition("# def new_infections")
    path.write_text(before + (start + after).replace("# ", ""), "utf-8")
    assert sweep.load_model(path).infected == ("I", "W")


def test_any_id_and_any_text_is_safe(tmp_path, capsys):
    species = {"y": 1, "field": 2, "if": 3}
    parameters = dict.fromkeys(["lambda", "jnp", "p", "t", "sweep", "None", "v", "class", "class_", "values"], 0.5)
    lines = [
        "initial: y -> field; lambda * y * field * exp(-jnp * t * time)",
        "def: field -> if; class * field ^ p",
        "class = sweep / (1 + if)",
        "class_ = factorial(v) + class",
        "None := 2 * p",
        "values := 3 * p",
        "y := None + 1",
        "at if > y && time > 1: lambda = class_ * None",
    ]
    file = write_sbml(tmp_path / 'a "b" coding=utf-7.xml'.replace('"', "'"), species, parameters, lines, AWKWARD_TEXT)
    path = imported(file, tmp_path)
    assert_tidy(path)
    assert_same_model(sweep.load_model(file), sweep.load_model(path))

    show_model(file)
    shown = capsys.readouterr().out
    assert "[red]a[/red]" in shown
    assert all(line.isprintable() and len(line) <= 120 for line in shown.split("\n")[1:])


def test_a_large_model_is_the_same_too(tmp_path):
    species = {f"compartment_{number}": 1.0 for number in range(12)}
    lines = [f"total = {' + '.join(species)}"]
    for name in species:
        lines.append(f"out_of_{name}: {name} -> ; {' * '.join([f'(k + {name} / total)'] * 12)}")
    file = write_sbml(tmp_path / "large.xml", species, {"k": 0.1, "total": 1}, lines)
    path = imported(file, tmp_path)
    assert "OnDemand" in path.read_text("utf-8")
    assert_tidy(path)
    assert_same_model(sweep.load_model(file), sweep.load_model(path))


def test_nothing_is_replaced_or_run_unasked(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text("raise SystemExit")
    with pytest.raises(InputError, match="exists already"):
        import_model(CHOLERA, path, (), (), overwrite=False)
    with pytest.raises(InputError, match="is not an SBML file"):
        import_model(path, tmp_path / "other.py", (), (), overwrite=False)
    assert path.read_text() == "raise SystemExit"
    import_model(CHOLERA, path, (), (), overwrite=True)
    assert "sweep.Model" in path.read_text()


def random_expression(draw, depth, is_condition=False):
    if depth == 0 and not is_condition:
        return draw.choice([*map(Symbol, "abC"), Number(draw.choice([0.0, 2.0, -1.0, 0.5, -2.5, 1e30]))])
    if is_condition:
        name = draw.choice(["lt", "ge", "ne", *(["and", "or", "xor", "not", "true"] if depth else [])])
    else:
        name = draw.choice([*["plus", "minus", "negate", "times", "divide", "power"] * 3, "where", "number", "max"])
    operator = OPERATORS[name]
    operands = []
    for position in range(draw.randint(2, 3) if operator.arity is None else operator.arity):
        takes_condition = operator.conditions == "all" or (operator.conditions == "first" and position == 0)
        operands.append(random_expression(draw, draw.randrange(max(depth, 1)), takes_condition))
    return Call(name, tuple(operands))


def value_of(expression, values):
    if isinstance(expression, Call):
        return OPERATORS[expression.operator].function(*(value_of(each, values) for each in expression.operands))
    return expression.value if isinstance(expression, Number) else values[expression.name]


def test_printed_expressions_keep_their_order_of_operations():
    draw = random.Random(0)
    values = dict(zip("abC", np.random.default_rng(0).uniform(-3, 3, (3, 8)), strict=True))
    for _ in range(1500):
        expression = random_expression(draw, depth=6)
        indent = " " * draw.choice([0, 90])  # which leaves so little room that most are broken into lines
        lines = python_layout.lines_of(Printer(str).code(expression), indent, "result = ")
        names = values | {"jnp": np}
        with np.errstate(all="ignore"):
            exec("\n".join(lines).lstrip(), names)
        np.testing.assert_allclose(names["result"], value_of(expression, values), rtol=1e-12, err_msg=str(lines))


def test_parentheses_stand_only_where_they_are_needed():
    a, b = Symbol("a"), Symbol("b")
    difference = Call("minus", (a, b))
    lost = Call("negate", (Call("times", (a, Call("power", (b, Number(2.0))))),))
    assert plain_text(Call("plus", (difference, lost))) == "a - b - a * b**2"
    assert plain_text(Call("minus", (lost, difference))) == "-a * b**2 - (a - b)"


def test_any_text_comes_back_from_its_literal():
    draw = random.Random(0)
    for _ in range(200):
        text = "".join(draw.choices("\"'\\\n\r\0 #a漢\u2028\U000e0001", k=draw.randrange(300)))
        literal = "\n".join(python_layout.lines_of(python_layout.string(text)))
        assert ast.literal_eval(literal) == text
        assert isinstance(ast.literal_eval("\n".join(['"""', *python_layout.docstring(text), '"""'])), str)
