"""A law in flight."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from controller.flight.step import STATUSES, ControllerBlock, LawTables, Status, step_controller
from controller.law import Law
from plant_sim.algebra.monomials import count_terms
from plant_sim.arrays import Floats
from plant_sim.chaos.basis import ChaosBasis
from plant_sim.compiler.binding import Kernel
from plant_sim.errors import InputError
from plant_sim.model.model import Model
from plant_sim.plant.motion import CARELESS, PREDICTION, motion_of

OutOfRange = Literal["clamp", "trim"]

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
        error_control: bool = True,
    ) -> None:
        if law.model_fingerprint != model.fingerprint:
            other = "other dynamics, parameters, trim or actuators"
            raise InputError(f"law: it was designed for {other}; design it again")
        basis, trim_modes = _expand_trim(model, law.chaos_order)
        adapt = adapt and law.order > 0
        if not adapt:
            trim_modes[:] = 0
            trim_modes[:, 0] = np.concatenate(model.trim())
        sizes = model.sizes | {"variables": len(law.variables), "outputs": len(law.outputs)}
        sizes |= {"trim modes": basis.size, "actuated": len(model.actuated)}
        sizes["modes"] = len(law.variables) // (len(model.states) + len(model.actuated))
        self.memory = ControllerBlock(
            sizes=sizes,
            motion=motion_of(model, PREDICTION if error_control else CARELESS),
            basis=basis.tables(),
            period=1 / law.rate_hz,
            adapts=adapt,
            clamps=out_of_range == "clamp",
            bulk=model.bulk,
            prior_means=model.means,
            prior_stds=model.stds,
            trim_modes=trim_modes,
            range=model.range,
            actuated=np.array(model.actuated),
            command=model.trim().inputs,
        )
        space = law.feedback.space
        tree = np.stack([space.parent, space.last], axis=1)
        self.tables = LawTables(tree, law.feedback.coefficients, np.zeros(space.size))
        predicts = law.design == "sampled" and law.order > 0
        self.sent = np.tile(model.trim().inputs, (delay_ticks if predicts else 0, 1))
        self.kernel = Kernel(step_controller, model.motion, self.memory, self.tables, self.sent)
        self.sensor_count = len(model.measurements)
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
        m = self.memory
        m.tick, m.modes[:], m.germs[:] = tick, modes, germs
        m.reported_deflection[:], m.pending[:] = deflection, pending
        self.status = STATUSES[self.kernel.run()]
        return m.command.copy()


def _expand_trim(model: Model, chaos_order: int) -> tuple[ChaosBasis, Floats]:
    """The trim as a polynomial in the germs, on a basis that extends the law's.

    It is fitted where the controller evaluates it, so that a far tail with no trim does no harm.
    """
    distributions = model.parameters.values()
    highest = min([_TRIM_DEGREE, *(each.recurrence.degree - 1 for each in distributions)])
    fits = [d for d in range(highest + 1) if count_terms(len(distributions), d) <= _TRIM_TERMS]
    basis = ChaosBasis(model.parameters, max(chaos_order, *fits, 0))
    nominal = np.concatenate(model.trim())
    modes = np.zeros((len(nominal), basis.size))
    if distributions:
        terms = count_terms(len(distributions), max(*fits, 0))
        low, high = model.bulk.T
        # Chebyshev's density keeps a polynomial fit even out to the edges.
        angles = np.random.default_rng(0).uniform(0, np.pi, (30 * terms, len(distributions)))
        germs = low + (high - low) * (1 - np.cos(angles)) / 2
        shifts = np.concatenate(model.trim(basis.values(germs)), axis=-1) - nominal
        modes[:, :terms] = np.linalg.lstsq(basis(germs)[:, :terms], shifts)[0].T
    modes[:, 0] += nominal
    return basis, modes
