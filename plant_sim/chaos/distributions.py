"""Uncertain quantities, each as mean + std·germ, where the germ has mean 0 and variance 1."""

from collections.abc import Mapping
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from plant_sim.arrays import Floats
from plant_sim.chaos.orthogonal import Recurrence, recurrence_for
from plant_sim.errors import InputError, located, require_known
from plant_sim.files.units import to_si

# Our names for the Wiener-Askey families: the scipy.stats name, and what each key means there.
_FAMILIES: dict[str, tuple[str, dict[str, str]]] = {
    "normal": ("norm", {"mean": "loc", "std": "scale"}),
    "uniform": ("uniform", {"low": "loc", "high": "high"}),
    "gamma": ("gamma", {"shape": "a", "low": "loc"}),
    "beta": ("beta", {"alpha": "a", "beta": "b", "low": "loc", "high": "high"}),
}
_SYNONYMS = {
    "gaussian": "normal",
    "exponential": "expon",
    "lognormal": "lognorm",
    "weibull": "weibull_min",
    "vonmises": "vonmises_line",  # one turn of it: scipy's own repeats for ever
}
_THREE_SIGMA_TAIL = 0.00135
_EDGE_TAIL = 1e-4


class Distribution:
    """A continuous scipy.stats distribution, written as in a model file.

    Location and scale are kept apart from the shape, so a narrow or far-off one loses no digits.
    """

    def __init__(self, table: Mapping[str, Any]) -> None:
        if "distribution" not in table:
            raise InputError("the key 'distribution' is required")
        given = str(table["distribution"]).lower()
        given = _SYNONYMS.get(given, given)
        self.name, aliases = _FAMILIES.get(given, (given, {}))
        family = _family(self.name)
        shape_names = (family.shapes or "").replace(",", " ").split()
        values = _read_values(table, given, aliases, shape_names)
        self.definition = self.name, sorted(values.items())  # the same, however it was written
        self.shapes = tuple(values[name] for name in shape_names)
        self._unit = family(*self.shapes)
        with np.errstate(all="ignore"):
            if np.isnan(self._unit.support()).any():
                shapes = ", ".join(f"{name} = {values[name]:g}" for name in shape_names)
                raise InputError(f"there is no {given} distribution with {shapes}")
            self._unit_mean, self._unit_std = float(self._unit.mean()), float(self._unit.std())
        if not (np.isfinite(self._unit_mean) and 0 < self._unit_std < np.inf):
            raise InputError(f"this {given} distribution has no finite variance to expand")
        self.mean = values["loc"] + values["scale"] * self._unit_mean
        self.std = values["scale"] * self._unit_std

    def __repr__(self) -> str:
        return f"{self.name}{self.shapes or ''}: mean {self.mean!r}, std {self.std!r}"

    def germ_at(self, probability: Floats) -> Floats:
        """The germ below which this much of the probability lies."""
        return self._germ(self._unit.ppf(probability))

    @cached_property
    def recurrence(self) -> Recurrence:
        """The germ's orthonormal polynomials."""
        return recurrence_for(self.name, self.shapes, self._unit)

    @cached_property
    def is_heavy(self) -> bool:
        """Whether a tail falls more slowly than an exponential's, whose ratio here is about 2."""
        if self.name in ("norm", "uniform", "gamma", "beta", "expon"):
            return False
        far, near = (self.germ_at(np.array([tail, 1 - tail])) for tail in (1e-12, 1e-6))
        return bool((far / near > 2.3).any())

    @cached_property
    def support(self) -> Floats:
        """The germ's bounds, moved just inside where finite: a model may be singular there."""
        inside = self._germ(self._unit.ppf([_EDGE_TAIL, 1 - _EDGE_TAIL]))
        return np.where(np.isfinite(self._unit.support()), inside, [-np.inf, np.inf])

    @cached_property
    def bulk(self) -> Floats:
        """The support with each tail cut as at 3σ: where a truncated expansion can be trusted."""
        tails = self._germ(self._unit.ppf([_THREE_SIGMA_TAIL, 1 - _THREE_SIGMA_TAIL]))
        return np.where(np.isfinite(self.support), self.support, tails)

    def _germ(self, unit_value: Floats) -> Floats:
        return (unit_value - self._unit_mean) / self._unit_std


class _StandardNormal:
    """With `_StandardUniform`, it spares most runs the slow import of scipy.stats."""

    shapes = None
    mean, std = staticmethod(lambda: 0.0), staticmethod(lambda: 1.0)
    support = staticmethod(lambda: (-np.inf, np.inf))
    ppf = staticmethod(np.vectorize(NormalDist().inv_cdf, otypes=[float]))


class _StandardUniform:
    shapes = None
    mean, std = staticmethod(lambda: 0.5), staticmethod(lambda: 12**-0.5)
    support = staticmethod(lambda: (0.0, 1.0))
    ppf = staticmethod(np.asarray)


def _family(name: str) -> Any:
    if name in ("norm", "uniform"):
        return _StandardNormal if name == "norm" else _StandardUniform
    import scipy.stats

    if isinstance(getattr(scipy.stats, name, None), scipy.stats.rv_discrete):
        raise InputError(f"{name} is discrete, and a chaos basis needs a continuous distribution")
    known = [k for k, v in vars(scipy.stats).items() if isinstance(v, scipy.stats.rv_continuous)]
    require_known("distribution", "continuous distribution", [name], [*_FAMILIES, *known])
    return getattr(scipy.stats, name)


def _read_values(
    table: Mapping[str, Any], family: str, aliases: dict[str, str], shape_names: list[str]
) -> dict[str, float]:
    """The table's numbers under scipy's names, with `loc` and `scale` always present."""
    keys = aliases | {name: name for name in (*shape_names, "loc", "scale")}
    values: dict[str, float] = {}
    written: dict[str, str] = {}
    for key in [key for key in table if key != "distribution"]:
        require_known(f"a {family} distribution", "key", [key], keys)
        role = "scale" if keys[key] == "high" else keys[key]
        if role in written:
            raise InputError(f"{key} and {written[role]} say the same thing; keep one")
        with located(key):
            values[keys[key]], written[role] = to_si(table[key]), key
    for role in shape_names or (["loc", "scale"] if aliases else []):
        if role not in written:
            key = next(key for key, name in keys.items() if name.replace("high", "scale") == role)
            raise InputError(f"a {family} distribution needs the key {key!r}")
    values.setdefault("loc", 0.0)
    if "high" in values:
        if values["high"] <= values["loc"]:
            raise InputError(f"high ({values['high']:g}) must be above low ({values['loc']:g})")
        values["scale"] = values["high"] - values["loc"]
    if values.setdefault("scale", 1.0) <= 0:
        raise InputError(f"{written['scale']} must be above 0, not {values['scale']:g}")
    return values
