"""The elementary functions of a series. Where no series exists, the result is not finite."""

from collections.abc import Callable, Sequence
from math import factorial
from typing import Any

import numpy as np

from plant_sim.series import Series


def _taylor(a: Series, coefficients: Sequence[Any]) -> Any:
    """Σ c_k (a - a₀)^k, by Horner's rule."""
    offset = a - a.constant
    total = 0 * offset + coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * offset + coefficient
    return total


def _cyclic(*derivatives: Callable[[Any], Any]) -> Callable[[Series], Any]:
    """A function whose derivatives repeat."""
    return lambda a: _taylor(
        a,
        [
            derivatives[k % len(derivatives)](a.constant) / factorial(k)
            for k in range(a.space.degree + 1)
        ],
    )


def _from_slope(function: np.ufunc, slope: Callable[[Any], Any]) -> Callable[[Series], Any]:
    """A function whose derivative is algebraic: integrate the derivative's series."""

    def rule(a: Series) -> Any:
        degree = a.space.degree
        slopes = slope(Series.variables(1, degree)[0] + a.constant).coefficients
        return _taylor(
            a, [function(a.constant), *(slopes[..., k] / (k + 1) for k in range(degree))]
        )

    return rule


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, Series):
        return np.exp(exponent * np.log(base))
    binomial, coefficients = 1.0, []
    for k in range(base.space.degree + 1):
        coefficients.append(
            np.where(binomial == 0, 0.0, binomial * base.constant ** (exponent - k))
        )
        binomial = binomial * (exponent - k) / (k + 1)
    return _taylor(base, coefficients)


def _sign(a: Series) -> Any:
    return 0 * a + np.where(a.constant == 0, np.nan, np.sign(a.constant))


def _absolute(a: Series) -> Any:
    return a * _sign(a).constant


def _larger(a: Any, b: Any) -> Any:
    is_a = (1 + _sign(a - b).constant) / 2
    return a * is_a + b * (1 - is_a)


def _tanh(a: Series) -> Any:
    """By the addition formula, since cosh overflows far from zero."""
    offset, start = a - a.constant, np.tanh(a.constant)
    step = np.sinh(offset) / np.cosh(offset)
    return (start + step) / (1 + start * step)


def _arctan2(y: Any, x: Any) -> Any:
    """The angle at the centre, plus the small angle between the centre and (x, y)."""
    y0, x0 = (value.constant if isinstance(value, Series) else value for value in (y, x))
    return np.arctan2(y0, x0) + np.arctan((x0 * y - y0 * x) / (x0 * x + y0 * y))


RULES: dict[np.ufunc, Callable[..., Any]] = {
    np.divide: lambda a, b: a * np.power(b, -1.0),
    np.power: _power,
    np.sqrt: lambda a: _power(a, 0.5),
    np.exp: _cyclic(np.exp),
    np.log: _from_slope(np.log, lambda t: 1 / t),
    np.sin: _cyclic(np.sin, np.cos, lambda t: -np.sin(t), lambda t: -np.cos(t)),
    np.cos: _cyclic(np.cos, lambda t: -np.sin(t), lambda t: -np.cos(t), np.sin),
    np.tan: lambda a: np.sin(a) / np.cos(a),
    np.sinh: _cyclic(np.sinh, np.cosh),
    np.cosh: _cyclic(np.cosh, np.sinh),
    np.tanh: _tanh,
    np.arcsin: _from_slope(np.arcsin, lambda t: (1 - t * t) ** -0.5),
    np.arccos: _from_slope(np.arccos, lambda t: -((1 - t * t) ** -0.5)),
    np.arctan: _from_slope(np.arctan, lambda t: 1 / (1 + t * t)),
    np.arctan2: _arctan2,
    np.sign: _sign,
    np.absolute: _absolute,
    np.maximum: _larger,
    np.minimum: lambda a, b: -_larger(-a, -b),
}
