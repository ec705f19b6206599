"""What a campaign flies. Run i depends on the scenario and on i alone, never on who flies it."""

from typing import NamedTuple

import numpy as np

from hil.scenario.scenario import Scenario
from hil.studies.loop import Loop
from plant_sim.cache import digest
from plant_sim.ensemble import Uncertainty
from plant_sim.errors import located
from plant_sim.plant import Outcome, outcomes

_NOISE_BLOCK_TICKS = 8192
_TICKS_PER_TASK = 300_000  # about a second: little to lose, and little overhead


class Run(NamedTuple):
    index: int  # type: ignore[assignment]
    seed: int
    drawn: list[float]  # in the order of `Plan.drawn`
    results: list[tuple[Outcome, float]]  # the outcome and the cost under each variant


class Plan:
    """The scenario's own law is the first variant. All variants fly the same draws and noise."""

    def __init__(self, scenario: Scenario) -> None:
        settings, model = scenario.settings, scenario.model
        self.model, self._seed = model, settings.run.seed
        self.initial = settings.plant.initial | settings.campaign.initial
        with scenario.keyed(), located("campaign"):
            self.uncertainty = Uncertainty(model, self.initial)
        self.drawn = list(self.uncertainty.distributions)
        self.variants = _variants(scenario)
        self._loops = [
            Loop(scenario.varied(controller=keys) if keys else scenario)
            for keys in self.variants.values()
        ]
        self._first_error = np.array(
            [settings.estimator.initial_error.get(x, 0.0) for x in model.states]
        )
        self.ticks = self._loops[0].plant.ticks
        self.runs_per_task = max(1, min(50, _TICKS_PER_TASK // (self.ticks * len(self._loops))))
        sections = {"run", "plant", "estimator", "controller", "campaign"}
        self.fingerprint = digest(
            model.text, settings.model_dump(include=sections), scenario.law_identity
        )

    def compile(self) -> None:
        for loop in self._loops:
            _ = loop.kernel.run

    def fly(self, indices: list[int]) -> list[Run]:
        model, germ_count = self.model, len(self.model.parameters)
        randoms = [np.random.default_rng([self._seed, index]) for index in indices]
        seeds = [int(random.integers(2**40)) for random in randoms]
        germs = self.uncertainty.germs(np.array([r.random(len(self.drawn)) for r in randoms]))
        values = self.uncertainty.values(germs)
        trim = model.trim(values[:, :germ_count])
        starts = self.uncertainty.starts(germs, trim.states)
        guesses = self.uncertainty.starts(germs, model.trim().states) + self._first_error
        results = []
        for loop in self._loops:
            plants = np.repeat(loop.plant.memory.block, len(indices))
            ukfs = np.repeat(loop.ukf.memory.block, len(indices))
            loop.plant.place(plants, starts, values[:, :germ_count], *trim)
            ukfs["mean"][:, germ_count:] = ukfs["first_mean"][:, germ_count:] = guesses
            for k, seed in enumerate(seeds):
                for _ in loop.fly(plants[k : k + 1], ukfs[k : k + 1], seed, _NOISE_BLOCK_TICKS):
                    pass
            results.append(list(zip(outcomes(plants), plants["cost"].tolist(), strict=True)))
        rows = zip(indices, seeds, values.tolist(), zip(*results, strict=True), strict=True)
        return [Run(index, seed, drawn, list(flown)) for index, seed, drawn, flown in rows]

    def overrides(self, seed: int, drawn: list[float]) -> dict[str, object]:
        """The settings with which `hil run --lockstep` flies one run again."""
        overrides: dict[str, object] = {"run.seed": seed}
        values = {k: v for k, v in self.initial.items() if not isinstance(v, dict)}
        for name, value in (values | dict(zip(self.drawn, drawn, strict=True))).items():
            table = "parameters" if name in self.model.parameters else "initial"
            overrides[f"plant.{table}.{name}"] = value
        return overrides


def _variants(scenario: Scenario) -> dict[str, dict[str, object]]:
    """Each variant's name, and how its controller's settings differ."""

    def name(order: int) -> str:
        return f"order {order}" if order else "hands off"

    campaign, controller = scenario.settings.campaign, scenario.settings.controller
    variants: dict[str, dict[str, object]] = {name(scenario.order): {}}
    if (
        campaign.without_adaptation
        and controller.adapt
        and scenario.order
        and scenario.model.parameters
    ):
        variants[f"{name(scenario.order)}, no adaptation"] = {"adapt": False}
    for order in sorted(campaign.orders, reverse=True) if scenario.model.inputs else ():
        variants.setdefault(name(order), {"order": order})
    return variants
