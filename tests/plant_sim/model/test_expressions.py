import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plant_sim import InputError
from plant_sim.model.expressions import Scope


def value(text, x=0.7, **terms):
    scope = Scope([["x"], [], []], {k: (f"terms.{k}", term) for k, term in terms.items()}, {})
    return scope.program({"here": text})([x], [], [])[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 2^3^2", -0.49 + 512),
        ("−x * 2", -1.4),
        ("x**-2 + x**0 + x**0.5", 0.7**-2 + 1 + 0.7**0.5),
        ("atan2(x, -1) + max(x, 1) + abs(-x) + pi", math.atan2(0.7, -1) + 1.7 + math.pi),
        ("x\n  + 1", 1.7),
        ("x.^2 .* x./2 + ln(x) + e^x;", 0.7**3 / 2 + math.log(0.7) + math.exp(0.7)),
        pytest.param("2*(" + " + ".join(["0.5*x"] * 2000) + ")", sum([0.35] * 2000) * 2, id="long"),
    ],
)
def test_expressions_mean_what_they_say(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-15)


def test_terms_may_come_in_any_order_and_any_alphabet():
    assert value("α * µ", α="β + 1", β="2*x", μ=3.0) == pytest.approx(7.2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "not allowed"),
        ("x.real", "not allowed"),
        ("[x for x in (1,)]", "not allowed"),
        ("x if x else 1", "not allowed"),
        ("'text'", "not allowed"),
        ("eval(x)", "unknown function 'eval'"),
        ("sine(x)", "did you mean 'sin'"),
        ("X", "did you mean 'x'"),
        ("sin(x, x)", "takes 1"),
        ("1,5 * x", "comma"),
        ("9**9**9**9", "not a finite number"),
        ("2x", r"with \*, as in 2\*x"),
        ("2(x + 1)", r"each product with \*"),
        ("x % the angle", "no comment"),
        ("x +", "cannot parse"),
        ("x # note\n + 1", "comment"),
        ("-" * 5000 + "x", "too deeply|cannot parse"),
        ("x+" * 20000 + "x", "limit"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_not_arithmetic_is_refused_by_place(text, message):
    with pytest.raises(InputError, match=f"^here: .*({message})"):
        value(text)


def test_a_cycle_is_shown():
    with pytest.raises(InputError, match="a -> b -> a"):
        value("a", a="b", b="a + x")


TOKENS = [
    *[
        "x",
        "1",
        "0",
        "2.5",
        "1e308",
        "+",
        "-",
        "*",
        "/",
        "**",
        "^",
        "(",
        ")",
        ",",
        ".",
        "[",
        "]",
        "'",
        '"',
        "sin",
        "log",
        "a",
        "lambda",
        ":",
        "=",
        "\\",
        "\x00",
        "é",
        "1j",
        "_",
    ],
    " ",
]


@settings(max_examples=1000)
@given(st.lists(st.sampled_from(TOKENS), max_size=12).map("".join) | st.text(max_size=20))
def test_fuzzed_text_is_a_number_or_an_input_error(text):
    with suppress(InputError):
        assert isinstance(value(text), float)


TREES = st.recursive(
    st.sampled_from(["x", "2", "0.5"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("{}({})".format, st.sampled_from(["sin", "cos", "tanh", "-"]), inner)
        | st.builds("({})**{}".format, inner, st.integers(0, 3))
    ),
    max_leaves=8,
)


@given(TREES)
def test_a_program_and_its_source_agree_with_python(text):
    expected = eval(text, vars(math) | {"x": 0.7})
    program, namespace, out = (
        Scope([["x"], [], []], {}, {}).program({"f": text}),
        {"np": np},
        [None],
    )
    exec(program.source("f"), namespace)
    namespace["f"]([0.7], [], [], out)
    assert [value(text), out[0]] == pytest.approx([expected] * 2, rel=1e-9, abs=1e-12)
