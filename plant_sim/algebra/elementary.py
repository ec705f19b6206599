"""The functions that an expression may call, each with rules for its slopes and its power series.

At a corner, a rule gives the mean of the two sides.
Where no series exists, its result is not finite.
"""

from collections.abc import Callable, Sequence
from itertools import cycle, islice
from math import factorial
from typing import Any, NamedTuple

import numpy as np

Expansion = Any  # a `Series`, which calls these rules, or in a rule of two maybe a constant


class Elementary(NamedTuple):
    ufunc: np.ufunc  # on numbers and arrays, and in compiled code
    series: Callable[..., Expansion]
    slopes: Callable[..., tuple[Any, ...]]  # by each argument, in numpy's functions


def _taylor(a: Expansion, coefficients: Sequence[Any]) -> Any:
    """Σ c_k (a - a₀)^k, by Horner's rule."""
    offset = a - a.constant
    total = 0 * offset + coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * offset + coefficient
    return total


def _cyclic(*derivatives: Callable[[Any], Any]) -> Callable[[Expansion], Expansion]:
    """A function whose derivatives repeat."""

    def rule(a: Expansion) -> Any:
        slopes = enumerate(islice(cycle(derivatives), a.space.degree + 1))
        return _taylor(a, [slope(a.constant) / factorial(k) for k, slope in slopes])

    return rule


def _from_slope(function: np.ufunc, slope: Callable[[Any], Any]) -> Elementary:
    """A function whose derivative is algebraic: integrate the derivative's series."""

    def rule(a: Expansion) -> Any:
        degree = a.space.degree
        slopes = slope(a.variables(1, degree)[0] + a.constant).coefficients
        integral = [slopes[..., k] / (k + 1) for k in range(degree)]
        return _taylor(a, [function(a.constant), *integral])

    return Elementary(function, rule, lambda a: (slope(a),))


def _power(base: Any, exponent: Any) -> Any:
    if hasattr(exponent, "space"):
        return np.exp(exponent * np.log(base))
    # A power of 0 that has a slope, as in x^1.5 or sqrt(x^2), is a corner whose mean is 0.
    is_flat = (exponent > 1) | ((exponent > 0) & ~base.linear.any(axis=-1))
    is_corner = (base.constant == 0) & is_flat & (exponent % 1 != 0)
    binomial, coefficients = np.where(is_corner, 0.0, 1.0), []
    for k in range(base.space.degree + 1):
        term = binomial * base.constant ** (exponent - k)
        coefficients.append(np.where(binomial == 0, 0.0, term))
        binomial = binomial * (exponent - k) / (k + 1)
    return _taylor(base, coefficients)


def _sign(a: Expansion) -> Any:
    return 0 * a + np.sign(a.constant)


def _absolute(a: Expansion) -> Any:
    return a * _sign(a).constant


def _larger(a: Any, b: Any) -> Any:
    is_a = (1 + _sign(a - b).constant) / 2
    return a * is_a + b * (1 - is_a)


def _tanh(a: Expansion) -> Any:
    """By the addition formula, since cosh overflows far from zero."""
    offset, start = a - a.constant, np.tanh(a.constant)
    step = np.sinh(offset) / np.cosh(offset)
    return (start + step) / (1 + start * step)


def _arctan2(y: Any, x: Any) -> Any:
    """The angle at the centre, plus the small angle between the centre and (x, y)."""
    y0, x0 = (getattr(value, "constant", value) for value in (y, x))
    return np.arctan2(y0, x0) + np.arctan((x0 * y - y0 * x) / (x0 * x + y0 * y))


def _not_zero(a: Any) -> Any:
    """1 in place of 0, so that a slope which does not exist there comes out as 0."""
    return a + (1 - np.absolute(np.sign(a)))


def _shares(a: Any) -> tuple[Any, Any]:
    return (1 + np.sign(a)) / 2, (1 - np.sign(a)) / 2


def _arctan2_slopes(y: Any, x: Any) -> tuple[Any, Any]:
    square = _not_zero(x * x + y * y)
    return x / square, -y / square


_TURN = np.sin, np.cos, lambda t: -np.sin(t), lambda t: -np.cos(t)
FUNCTIONS = {
    "sin": Elementary(np.sin, _cyclic(*_TURN), lambda a: (np.cos(a),)),
    "cos": Elementary(np.cos, _cyclic(*_TURN[1:], np.sin), lambda a: (-np.sin(a),)),
    "tan": Elementary(np.tan, lambda a: np.sin(a) / np.cos(a), lambda a: (np.cos(a) ** -2.0,)),
    "asin": _from_slope(np.arcsin, lambda t: (1 - t * t) ** -0.5),
    "acos": _from_slope(np.arccos, lambda t: -((1 - t * t) ** -0.5)),
    "atan": _from_slope(np.arctan, lambda t: 1 / (1 + t * t)),
    "atan2": Elementary(np.arctan2, _arctan2, _arctan2_slopes),
    "sinh": Elementary(np.sinh, _cyclic(np.sinh, np.cosh), lambda a: (np.cosh(a),)),
    "cosh": Elementary(np.cosh, _cyclic(np.cosh, np.sinh), lambda a: (np.sinh(a),)),
    "tanh": Elementary(np.tanh, _tanh, lambda a: (1 - np.tanh(a) * np.tanh(a),)),
    "exp": Elementary(np.exp, _cyclic(np.exp), lambda a: (np.exp(a),)),
    "log": _from_slope(np.log, lambda t: 1 / t),
    "log10": _from_slope(np.log10, lambda t: 1 / (t * np.log(10))),
    "sqrt": Elementary(
        np.sqrt, lambda a: _power(a, 0.5), lambda a: (0.5 * np.sqrt(a) / _not_zero(a),)
    ),
    "abs": Elementary(np.absolute, _absolute, lambda a: (np.sign(a),)),
    "sign": Elementary(np.sign, _sign, lambda a: (0.0,)),
    "min": Elementary(np.minimum, lambda a, b: -_larger(-a, -b), lambda a, b: _shares(b - a)),
    "max": Elementary(np.maximum, _larger, lambda a, b: _shares(a - b)),
}
RULES = {each.ufunc: each.series for each in FUNCTIONS.values()}
RULES |= {np.divide: lambda a, b: a * np.power(b, -1.0), np.power: _power}
SLOPES: dict[Any, Callable[..., tuple[Any, ...]]] = {
    np.add: lambda a, b: (1.0, 1.0),
    np.subtract: lambda a, b: (1.0, -1.0),
    np.negative: lambda a: (-1.0,),
    np.multiply: lambda a, b: (b, a),
    np.divide: lambda a, b: (1 / b, -a / b / b),
    np.power: lambda a, b: (b * a**b / _not_zero(a), a**b * np.log(_not_zero(a))),
    **{each.ufunc: each.slopes for each in FUNCTIONS.values()},
}
