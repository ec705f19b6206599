import math

import casadi
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plant_sim import Model, Series
from plant_sim.algebra.monomials import count_terms, monomials

SIZES = st.tuples(st.integers(1, 4), st.integers(1, 4), st.integers(0, 2**32))


def random_series(variables, degree, random, shape=()):
    return Series(
        monomials(variables, degree), random.normal(size=(*shape, count_terms(variables, degree)))
    )


@given(SIZES)
def test_products_and_compositions_agree_with_their_values(sizes):
    variables, degree, seed = sizes
    random = np.random.default_rng(seed)
    point = random.normal(size=variables)
    a, b = (random_series(variables, degree, random).to_degree(2 * degree) for _ in range(2))
    assert (a * b)(point) == pytest.approx(a(point) * b(point), rel=1e-9, abs=1e-9)

    outer = random_series(3, degree, random)
    inner = random_series(variables, 2, random, shape=(3,))
    inner = (inner - inner.constant).to_degree(2 * degree)
    assert outer.compose(inner)(point) == pytest.approx(outer(inner(point)), rel=1e-8, abs=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"{name}(0.3 + x*y - y/2)"
            for name in [
                "sin",
                "cos",
                "tan",
                "asin",
                "acos",
                "atan",
                "sinh",
                "cosh",
                "tanh",
                "exp",
                "log",
                "sqrt",
            ]
        ),
        "atan2(0.4 + x, y - 1)",
        "(2 + x)**(1.5 + y) / (1 - x*y)",
        "2**x + (1 + y)**-2.5",
        "abs(x - 1) * max(y + 1, x) + min(x, 2) * sign(y - 3)",
    ],
)
def test_taylor_coefficients_match_casadi(text):
    names = vars(casadi) | {"abs": casadi.fabs, "max": casadi.fmax, "min": casadi.fmin}
    symbols = casadi.SX.sym("x"), casadi.SX.sym("y")
    expression = eval(text, names | dict(zip("xy", symbols, strict=True)))
    at_zero = float(casadi.Function("f", symbols, [expression])(0, 0))
    series = Model(f'states=["x"]\ninputs=["y"]\n[dynamics]\nx="{text} - {at_zero!r}"').series(5)[0]
    for powers, coefficient in zip(
        series.space.powers[1:].tolist(), series.coefficients[1:], strict=True
    ):
        derivative = expression
        for symbol, power in zip(symbols, powers, strict=True):
            for _ in range(power):
                derivative = casadi.jacobian(derivative, symbol)
        expected = float(casadi.Function("d", symbols, [derivative])(0, 0))
        assert coefficient * math.prod(map(math.factorial, powers)) == pytest.approx(
            expected, rel=1e-9, abs=1e-10
        )
