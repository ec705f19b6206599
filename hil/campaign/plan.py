"""What a campaign flies. Run i depends on the scenario and on i alone, never on who flies it."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hil.tick.loop import Loop
from hil.verdict.evidence import Evidence
from hil.verdict.judge import Judge
from plant_sim.arrays import Floats
from plant_sim.model.model import Model
from plant_sim.plant.ensemble import Uncertainty
from plant_sim.plant.plant import bound_for, place
from plant_sim.plant.verdict import Outcome, books_of, inexact_states

CAMPAIGN_FORMAT = 2  # 1 had no regret, and its filter did not notice a change

_NOISE_BLOCK_TICKS = 8192
_TICKS_PER_TASK = 300_000  # about a second: little to lose, and little overhead


class Run(NamedTuple):
    index: int  # type: ignore[assignment]
    seed: int
    drawn: list[float]  # in the order of `Plan.drawn`
    results: list[tuple[Outcome, float]]  # the outcome and the cost under each variant
    checks: list[tuple[bool, float]]  # under the first: whether each passed, and its margin or NaN
    known_cost: list[float]  # with the parameters known, if that was flown
    is_inexact: bool = False  # its steps could not be made fine enough. The ledger does not keep it


@dataclass
class Plan:
    """The scenario's own law is the first variant. All variants fly the same draws and noise."""

    model: Model  # the one that is flown
    variants: dict[str, tuple[Loop, Judge]]
    initial: dict[str, Any]  # the starts, as values or distributions
    uncertainty: Uncertainty
    nominal: Floats  # the trim of the controller's model
    first_error: Floats  # the filter's first guess, less the start
    seed: int
    table: dict[str, Any]  # the settings, for the manifest
    fingerprint: str  # of those that change a run
    fixed: dict[str, object] = field(default_factory=dict)  # settings that flying it again needs
    plant_text: str | None = None
    knowing: Loop | None = None  # with the parameters known, for the regret
    warnings: list[str] = field(default_factory=list)
    format: int = CAMPAIGN_FORMAT

    def __post_init__(self) -> None:
        self.drawn = list(self.uncertainty.distributions)
        self.ticks = next(iter(self.variants.values()))[0].plant.ticks
        self.duration_s = next(iter(self.variants.values()))[1].duration_s
        checks = next(iter(self.variants.values()))[0].flown.checks
        self.comparisons = checks.comparisons if checks else []
        self.checks = [check.name for check in checks.checks] if checks else []
        self.stated = checks.stated if checks else 0  # the rest are limits
        self.runs_per_task = max(1, min(50, _TICKS_PER_TASK // (self.ticks * len(self.variants))))

    def compile(self) -> None:
        for loop in filter(None, [self.knowing, *(loop for loop, _ in self.variants.values())]):
            _ = loop.kernel(1).run

    def fly(self, indices: list[int]) -> list[Run]:
        model, germ_count = self.model, len(self.model.parameters)
        randoms = [np.random.default_rng([self.seed, index]) for index in indices]
        seeds = [int(random.integers(2**40)) for random in randoms]
        germs = self.uncertainty.germs(np.array([r.random(len(self.drawn)) for r in randoms]))
        values = self.uncertainty.values(germs)
        trim = model.trim(values[:, :germ_count])
        starts = self.uncertainty.starts(germs, trim.states)
        nominal = np.r_[self.nominal, model.trim().states[len(self.nominal) :]]
        guesses = self.uncertainty.starts(germs, nominal)[:, : len(self.nominal)] + self.first_error
        runs = [Run(*row, [], [], []) for row in zip(indices, seeds, values.tolist(), strict=True)]
        bounds = [bound_for(model, start, self.duration_s) for start in starts]

        def flights(shared: Loop) -> Iterator[tuple[int, Run, Loop]]:
            models = model, next(iter(self.variants.values()))[1].loop.model
            loop = deepcopy(shared, {id(each): each for each in models})  # other threads fly too
            for k, run in enumerate(runs):
                loop.reset()
                true = values[k, :germ_count], trim.states[k], trim.inputs[k]
                place(loop.plant, starts[k], *true, bounds[k])
                loop.filter.start_from(guesses[k])
                loop.controller.start_from(guesses[k])
                for _ in loop.fly(run.seed, _NOISE_BLOCK_TICKS):
                    pass
                yield k, run, loop

        for _, run, loop in flights(self.knowing) if self.knowing else ():
            run.known_cost.append(np.nan if loop.plant.diverged else loop.plant.cost)
        for shared, judge in self.variants.values():
            for k, run, loop in flights(shared):
                books = books_of(loop.plant)
                verdict = judge.verdict(books, Evidence.in_filter(loop.ukf))
                for check in loop.flown.results if not run.results else ():
                    run.checks.append(
                        (check.passed, np.nan if check.margin is None else check.margin)
                    )
                run.results.append((verdict.outcome, loop.plant.cost))
                if inexact_states(books).any():
                    runs[k] = run._replace(is_inexact=True)
        return runs

    def overrides(self, seed: int, drawn: list[float]) -> dict[str, object]:
        """The settings with which `hil run --lockstep` flies one run again."""
        overrides: dict[str, object] = {"run.seed": seed, **self.fixed}
        values = {k: v for k, v in self.initial.items() if not isinstance(v, dict)}
        for name, value in (values | dict(zip(self.drawn, drawn, strict=True))).items():
            table = "parameters" if name in self.model.parameters else "initial"
            overrides[f"plant.{table}.{name}"] = value
        return overrides
