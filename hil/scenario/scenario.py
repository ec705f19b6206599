"""A checked scenario, and the plant, filter, law and controller that it describes."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from controller.feedback import Controller
from controller.law import Law
from estimator.reference import FilterpyUkf
from estimator.ukf import Ukf
from hil.scenario.injection import scheduled_faults
from hil.scenario.settings import Settings
from plant_sim.cache import digest
from plant_sim.distributions import Distribution
from plant_sim.errors import InputError, require_known
from plant_sim.model import Model, named_vector
from plant_sim.plant import Plant
from plant_sim.weights import weight_matrix


class Scenario:
    """One flight's settings, joined to its model. `load_scenario` makes one."""

    def __init__(
        self, name: str, place: str, settings: Settings, model: Model, law: Law | None = None
    ) -> None:
        self.name, self.place, self._given_law = name, place, law
        asked = settings
        if law:  # the record should say what was really flown
            flown = {key: getattr(law, key) for key in ("order", "chaos_order", "design")}
            flown |= {key: getattr(settings.controller, key) or getattr(law, key) for key in "QR"}
            controller = settings.controller.model_copy(update=flown)
            settings = settings.model_copy(update={"controller": controller})
        self.settings = settings
        self.period_s = 1 / settings.run.rate_hz
        with self.keyed("plant"):
            require_known("sensors", "measurement", settings.plant.sensors, model.measurements)
            require_known("actuators", "input", settings.plant.actuators, model.inputs)
            hardware = settings.plant.model_dump(
                include={"sensors", "actuators"}, exclude_unset=True
            )
            self.model = Model(model.text, **hardware) if hardware else model
        self._check()
        self.overruled = _overruled(asked, model, law) if law else []

    @cached_property
    def start(self) -> dict[str, float]:
        """The states that `plant.initial` gives. One flight starts at a distribution's mean."""
        return {
            name: Distribution(value).mean if isinstance(value, dict) else value
            for name, value in self.settings.plant.initial.items()
        }

    @property
    def order(self) -> int:
        """With no input there is nothing to feed back to."""
        return self.settings.controller.order if self.model.inputs else 0

    @cached_property
    def law(self) -> Law:
        """The law in the named file, or else a design, which is cached."""
        if self._given_law:
            return self._given_law
        from controller.synthesis import design

        keys = {"chaos_order", "design", "Q", "R", "N", "rate_weight"}
        options = self.settings.controller.model_dump(include=keys)
        with self.keyed("controller", "run"):
            return design(
                self.model, order=self.order, rate_hz=self.settings.run.rate_hz, **options
            )

    @cached_property
    def law_identity(self) -> str:
        """What peers must agree on. Designs on two hosts may differ in their last digits."""
        run = self.settings.run
        described = self.settings.controller.model_dump(exclude={"law"})
        law = self._given_law.fingerprint if self._given_law else None
        return digest(described, law, run.rate_hz, run.delay_ticks)

    def plant(self) -> Plant:
        run, plant, weights = self.settings.run, self.settings.plant, self.settings.controller
        with self.keyed("run", "plant", "controller"):
            return Plant(
                self.model,
                rate_hz=run.rate_hz,
                duration_s=run.duration_s,
                initial=self.start,
                parameters=plant.parameters,
                noise=plant.noise,
                seed=run.seed,
                tolerance=run.tolerance,
                Q=weights.Q,
                R=weights.R,
            )

    def estimator(self) -> Ukf:
        model, settings = self.model, self.settings.estimator
        with self.keyed("estimator", "controller"):
            error = named_vector("initial_error", "state", settings.initial_error, model.states, 0)
            guess = model.start(self.start, model.trim().states) + error
            return (FilterpyUkf if settings.filter == "filterpy" else Ukf)(
                model,
                chaos_order=self.settings.controller.chaos_order,
                initial=dict(zip(model.states, guess.tolist(), strict=True)),
                **settings.model_dump(exclude={"filter", "initial_error"}),
            )

    def controller(self) -> Controller:
        law, settings = self.law, self.settings.controller
        with self.keyed("controller"):
            return Controller(
                self.model,
                law,
                delay_ticks=self.settings.run.delay_ticks,
                adapt=settings.adapt,
                out_of_range=settings.out_of_range,
            )

    def varied(self, **sections: dict[str, Any]) -> Scenario:
        """A copy with some keys replaced. Changing how the law is designed drops its file."""
        changes = {
            name: getattr(self.settings, name).model_copy(update=keys)
            for name, keys in sections.items()
        }
        law = self._given_law
        if sections.get("controller", {}).keys() & {"order", "chaos_order", "design"}:
            law, changes["controller"] = (
                None,
                changes["controller"].model_copy(update={"law": None}),
            )
        return Scenario(
            self.name, self.place, self.settings.model_copy(update=changes), self.model, law
        )

    def table(self) -> dict[str, Any]:
        """Every setting, resolved, in a form that loads again."""
        table = self.settings.model_dump(exclude_none=True)
        unmerged = {
            "sensors",
            "actuators",
            "signals",
        }  # a default here would override the model's value
        table["plant"] |= {key: {} for key in unmerged}
        table["plant"] |= self.settings.plant.model_dump(include=unmerged, exclude_unset=True)
        return table

    @contextmanager
    def keyed(self, *sections: str) -> Iterator[None]:
        """The numeric packages name an argument. Name the file and the section that it is in."""
        try:
            yield
        except InputError as error:
            key = re.split("[.:]", str(error))[0]
            owners = [s for s in sections if key in type(getattr(self.settings, s)).model_fields]
            section = f"{owners[0]}." if owners else ""
            raise InputError(f"{self.place}: {section}{error}") from None

    def _check(self) -> None:
        """Whatever can be refused without a design."""
        self.plant()
        self.estimator()
        law, rate_hz = self._given_law, self.settings.run.rate_hz
        with self.keyed("controller"):
            scheduled_faults(self.settings, self.model)
            require_known(
                "campaign.initial", "state", self.settings.campaign.initial, self.model.states
            )
            if law and law.design == "sampled" and law.rate_hz != rate_hz:
                raise InputError(
                    f"law: it was designed for {law.rate_hz:g} Hz, and run.rate_hz is {rate_hz:g}"
                )


def _overruled(settings: Settings, model: Model, law: Law) -> list[str]:
    """A warning, if the scenario asks for another design than its law file holds."""
    asked = settings.controller
    keys = [
        key
        for key in ("order", "chaos_order", "design")
        if key in asked.model_fields_set and getattr(asked, key) != getattr(law, key)
    ]
    if keys == ["chaos_order"] and not law.chaos_order:
        keys = []
    weights = [
        f"another {key}"
        for key, over in (("Q", model.states), ("R", model.inputs))
        if (given := getattr(asked, key))
        and not np.array_equal(weight_matrix(key, given, over), getattr(law, key))
    ]
    if not (asked.law and (keys or weights)):
        return []
    held = ", ".join([*(f"{key} {getattr(law, key)}" for key in keys), *weights])
    return [f"controller.law has {held}, and is flown in place of what the scenario asks for"]
