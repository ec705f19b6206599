"""The one place where settings become a plant, a filter, a law and a controller."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from controller.analysis.exact import ExactLoop
from controller.analysis.linear import LinearLoop
from controller.flight.controller import Controller
from controller.law import Law
from controller.synthesis.design import design
from estimator.reference import FilterpyUkf
from estimator.ukf import Ukf
from hil.faults.injection import Faults
from hil.faults.settings import scheduled
from hil.scenario.settings import Settings
from hil.verdict.judge import Judge
from plant_sim.chaos.distributions import Distribution
from plant_sim.errors import InputError
from plant_sim.files.named import named_vector
from plant_sim.files.storage import digest
from plant_sim.model.model import Model
from plant_sim.plant.plant import Plant

_TRIAL_TICKS = 20_000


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

    @cached_property
    def order(self) -> int:
        """With no input there is nothing to feed back to. A stated order is obeyed."""
        asked = self.settings.controller
        if not self.model.inputs or self.given_law or "order" in asked.model_fields_set:
            return asked.order if self.model.inputs else 0
        return self.lower_order or asked.order

    @cached_property
    def lower_order(self) -> int | None:
        """One that flies the start far better, on the exact state, where the asked one fails."""
        asked = self.settings.controller.order
        if asked < 2 or self.given_law or not self.model.inputs:
            return None
        duration_s = min(self.settings.run.duration_s, _TRIAL_TICKS * self.period_s)

        def fly(order: int) -> tuple[str, float]:
            return self.varied(controller={"order": order}).exact_loop().from_the_start(duration_s)

        outcome, cost = fly(asked)
        if outcome == "recovered":
            return None
        trials = {order: fly(order) for order in (3, 1) if order < asked}
        recovering = [order for order, (end, _) in trials.items() if end == "recovered"]
        cheapest = min(trials, key=lambda order: trials[order][1])
        return recovering[0] if recovering else cheapest if trials[cheapest][1] < cost / 2 else None

    @cached_property
    def law(self) -> Law:
        """The law in the named file, or else a design, which is cached."""
        if self.given_law:
            return self.given_law
        keys = {"chaos_order", "design", "Q", "R", "N", "rate_weight"}
        run, options = self.settings.run, self.settings.controller.model_dump(include=keys)
        options["order"] = self.order
        with self.keyed("controller", "run"):
            return design(self.model, rate_hz=run.rate_hz, **options)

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
                error_control=run.error_control,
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
                error_control=self.settings.run.error_control,
                period_s=self.period_s,
                **settings.model_dump(exclude={"filter", "initial_error"}),
            )

    def controller(self) -> Controller:
        law, run = self.law, self.settings.run
        options = self.settings.controller.model_dump(include={"adapt", "out_of_range"})
        options |= run.model_dump(include={"delay_ticks", "error_control"})
        with self.keyed("controller"):
            return Controller(self.model, law, **options)

    def exact_loop(self) -> ExactLoop:
        delay_ticks = self.settings.run.delay_ticks
        return ExactLoop(self.model, self.law, self.plant(), self.controller(), delay_ticks)

    @cached_property
    def judge(self) -> Judge:
        ukf, run, plant = self.estimator(), self.settings.run, self.settings.plant
        twin = self.plant()
        m, states = ukf.memory, slice(len(self.model.parameters), None)
        assumed = ukf.sizes, m.process_noise[states].copy(), m.sensor_std.copy()
        return Judge(
            LinearLoop(self.model, self.law, self.period_s, run.delay_ticks, *assumed),
            run.duration_s,
            stated=twin.tolerance,
            start=twin.memory.start * (plant.source != "builtin"),
            is_noisy=plant.noise or plant.source != "builtin",
            first_stds=m.first_stds[states].copy(),
            knows_truth=plant.source == "builtin",
        )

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

    def flown_by(self, *sections: str) -> dict[str, Any]:
        """For digests that are stored. A key that format 1 lacked counts only where it is set."""
        table = self.settings.model_dump(include=set(sections))
        for section, key in (("run", "error_control"), ("estimator", "watch_sensors")):
            if table.get(section, {}).get(key):
                del table[section][key]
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
