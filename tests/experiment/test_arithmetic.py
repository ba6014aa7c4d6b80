"""The parser of formulas, against Python's own reading of the same text."""

import math

import numpy as np
import pytest

from sweep import InputError
from sweep.experiment.arithmetic import IN_NUMPY, parse

VALUES = {"a": 0.7, "b_2": 1.9, "β": 3.1, "c[0–19, 65+]": 5.0}
IN_PYTHON = {"exp": math.exp, "log": math.log, "sqrt": math.sqrt, "min": min, "max": max}


def value(text):
    return float(parse(text, find=lambda name: (name,)).evaluate(lambda leaf: VALUES[leaf[0]], IN_NUMPY))


def random_formula(rng, depth):
    if depth == 0:
        return str(rng.choice(["a", "b_2", "β", "2.", ".5", "1.5e-1", "3.0"]))
    one, other = random_formula(rng, depth - 1), random_formula(rng, rng.integers(depth))
    forms = ["{}+{}", "{} - {}", "{}*{}", "{} / {}", "{}**{}", "-{}", "({})", "{}*-{}", "min({}, {})", "max({},a,{})"]
    return str(rng.choice([*forms, "exp({})", "log({})", "sqrt({})"])).format(one, other)


def test_random_formulas_mean_what_they_do_in_python():
    rng = np.random.default_rng(0)
    compared = 0
    for _ in range(600):
        text = random_formula(rng, 4)
        try:
            expected = eval(text, IN_PYTHON | VALUES)
        except (ArithmeticError, ValueError, TypeError):
            continue
        if isinstance(expected, float):
            with np.errstate(all="ignore"):
                assert value(text) == pytest.approx(expected, rel=1e-9), text
                assert value(text.replace("**", "^")) == value(text)
            compared += 1
    assert compared > 400


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1*4", 2),
        ("8/4/2", 1),
        ("1-2-3", -4),
        ("3 × 4 − 6 ÷ 2", 9),
        ("c[0–19, 65+]–1", 4),
    ],
)
def test_precedence_and_pasted_signs(text, expected):
    assert value(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "ends too soon"),
        ("2 a", "where a sign belongs"),
        ("2(a)", "where a sign belongs"),
        ("a(2)", "no function"),
        ("ln(2)", "no function"),
        ("0,5", "decimals with a point"),
        ("log(2, 10)", "several values"),
        ("min(a)", "one value"),
        ("(a", "bracket open"),
        ("a)", "not open"),
        ("10²", "raised digit"),
        ("2020-03-01 + a", "has a date"),
        ("a + 1/3/2020", "has a date"),
        ("50%", "where a sign belongs"),
        ("1e999", "too large"),
        ("a.real", "where a sign belongs"),
        ("__import__('os')", "no function"),
        ("(" * 99 + "a" + ")" * 99, "too deeply"),
        ("a^" * 99 + "a", "too deeply"),
        ("a+" * 9999 + "a", "the limit is"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_no_arithmetic_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        value(text)
