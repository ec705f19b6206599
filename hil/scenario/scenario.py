"""The one place where settings become a plant, a filter, a law and a controller."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from controller.flight.controller import Controller
from controller.law import Law
from controller.synthesis.design import design
from estimator.reference import FilterpyUkf
from estimator.ukf import Ukf
from hil.faults.injection import Faults
from hil.faults.settings import scheduled
from hil.scenario.settings import Settings
from plant_sim.chaos.distributions import Distribution
from plant_sim.errors import InputError
from plant_sim.files.named import named_vector
from plant_sim.files.storage import digest
from plant_sim.model.model import Model
from plant_sim.plant.plant import Plant


@dataclass(frozen=True)
class Scenario:
    """One flight's settings, joined to its model. `load_scenario` makes one."""

    name: str
    place: str  # its file, for messages
    settings: Settings
    model: Model  # with the scenario's sensors and actuators
    given_law: Law | None = None
    warnings: tuple[str, ...] = ()

    @property
    def period_s(self) -> float:
        return 1 / self.settings.run.rate_hz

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
        if self.given_law:
            return self.given_law
        keys = {"chaos_order", "design", "Q", "R", "N", "rate_weight"}
        run, options = self.settings.run, self.settings.controller.model_dump(include=keys)
        with self.keyed("controller", "run"):
            return design(self.model, order=self.order, rate_hz=run.rate_hz, **options)

    @cached_property
    def law_identity(self) -> str:
        """What peers must agree on. Designs on two hosts may differ in their last digits."""
        run = self.settings.run
        described = self.settings.controller.model_dump(exclude={"law"})
        law = self.given_law.fingerprint if self.given_law else None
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
        law, run = self.law, self.settings.run
        options = self.settings.controller.model_dump(include={"adapt", "out_of_range"})
        with self.keyed("controller"):
            return Controller(self.model, law, delay_ticks=run.delay_ticks, **options)

    def faults(self) -> Faults:
        run = self.settings.run
        with self.keyed():
            return scheduled(self.settings.faults, self.model, run.rate_hz, run.seed)

    def varied(self, **sections: dict[str, Any]) -> Scenario:
        """A copy with some keys replaced. Changing how the law is designed drops its file."""
        changes = {
            name: getattr(self.settings, name).model_copy(update=keys)
            for name, keys in sections.items()
        }
        law = self.given_law
        if sections.get("controller", {}).keys() & {"order", "chaos_order", "design"}:
            law = None
            changes["controller"] = changes["controller"].model_copy(update={"law": None})
        return replace(self, settings=self.settings.model_copy(update=changes), given_law=law)

    def table(self) -> dict[str, Any]:
        """Every setting, resolved, in a form that loads again."""
        table = self.settings.model_dump(exclude_none=True)
        unmerged = {"sensors", "actuators", "signals"}  # a default would override the model's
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
