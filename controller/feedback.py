"""A law in flight."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from plant_sim.arrays import Floats, Memory
from plant_sim.compiler import Kernel
from plant_sim.errors import InputError
from plant_sim.motion import motion_fields

if TYPE_CHECKING:
    from controller.law import Law
    from plant_sim.chaos import ChaosBasis
    from plant_sim.model import Model

OutOfRange = Literal["clamp", "trim"]
Status = Literal["normal", "out of range", "not finite"]
STATUSES: tuple[Status, ...] = ("normal", "out of range", "not finite")

_TRIM_DEGREE = 6
_TRIM_TERMS = 100


class Controller:
    """Turns estimates into commands. A sampled law predicts across `delay_ticks` first."""

    def __init__(
        self,
        model: Model,
        law: Law,
        *,
        delay_ticks: int = 1,
        adapt: bool = True,
        out_of_range: OutOfRange = "clamp",
    ) -> None:
        from controller.problem import actuated_inputs

        if law.model_fingerprint != model.fingerprint:
            raise InputError(
                "law: it was designed for other dynamics, parameters, trim or actuators; "
                "design it again"
            )
        n, inputs, germs = len(model.states), len(model.inputs), len(model.parameters)
        basis, trim_modes = _expand_trim(model, law.chaos_order)
        adapt = adapt and law.order > 0
        if not adapt:
            trim_modes[:] = 0
            trim_modes[:, 0] = np.concatenate(model.trim())
        actuated = np.array(actuated_inputs(model), dtype=np.int64)
        self.memory = Memory(
            **motion_fields(model),
            **basis.tables(),
            period=1 / law.rate_hz,
            answered=-1,
            adapts=adapt,
            clamps=out_of_range == "clamp",
            tick=0,
            modes=np.zeros((n, len(law.variables) // (n + len(actuated)))),
            germs=np.zeros(germs),
            reported_deflection=model.trim().inputs,
            pending=model.trim().inputs,
            trusted=np.zeros(germs),
            bulk=np.reshape([each.bulk for each in model.parameters.values()], (germs, 2)),
            prior_means=model.means,
            prior_stds=model.stds,
            parameters=model.means,
            trim_modes=trim_modes,
            trim=np.zeros(n + inputs),
            range=model.range,
            actuated=actuated,
            state=np.zeros(n),
            X=np.zeros(len(law.variables)),
            U=np.zeros(len(law.outputs)),
            command=model.trim().inputs,
        )
        space = law.feedback.space
        self.tables = (
            np.stack([space.parent, space.last], axis=1),
            law.feedback.coefficients,
            np.zeros(space.size),
        )
        predicts = law.design == "sampled" and law.order > 0
        self.sent = np.tile(model.trim().inputs, (delay_ticks if predicts else 0, 1))
        self.kernel = Kernel(
            "controller.kernels.step_controller",
            {"dynamics": model.dynamics},
            *(self.memory, *self.tables, self.sent),
        )
        self.status: Status = "normal"

    def step(
        self,
        tick: int,
        modes: ArrayLike,
        germs: ArrayLike,
        deflection: ArrayLike,
        pending: ArrayLike,
    ) -> Floats:
        """The command for tick + delay. `pending` is the command that acts from this tick."""
        memory = self.memory
        memory.tick[()] = tick
        memory.modes[:] = modes
        memory.germs[:] = germs
        memory.reported_deflection[:] = deflection
        memory.pending[:] = pending
        self.status = STATUSES[self.kernel.run()]
        return memory.command.copy()


def _expand_trim(model: Model, chaos_order: int) -> tuple[ChaosBasis, Floats]:
    """The trim as a polynomial in the germs, on a basis that extends the law's.

    It is fitted where the controller evaluates it, so that a far tail with no trim does no harm.
    """
    from plant_sim.chaos import ChaosBasis
    from plant_sim.monomials import count_terms

    distributions = model.parameters.values()
    highest = min([_TRIM_DEGREE, *(each.recurrence.degree - 1 for each in distributions)])
    fits = [d for d in range(highest + 1) if count_terms(len(distributions), d) <= _TRIM_TERMS]
    basis = ChaosBasis(model.parameters, max(chaos_order, *fits, 0))
    nominal = np.concatenate(model.trim())
    modes = np.zeros((len(nominal), basis.size))
    if distributions:
        terms = count_terms(len(distributions), max(*fits, 0))
        low, high = np.transpose([each.bulk for each in distributions])
        # Chebyshev's density keeps a polynomial fit even out to the edges.
        angles = np.random.default_rng(0).uniform(0, np.pi, (30 * terms, len(distributions)))
        germs = low + (high - low) * (1 - np.cos(angles)) / 2
        shifts = np.concatenate(model.trim(basis.values(germs)), axis=-1) - nominal
        modes[:, :terms] = np.linalg.lstsq(basis(germs)[:, :terms], shifts)[0].T
    modes[:, 0] += nominal
    return basis, modes
