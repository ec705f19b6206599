"""The built-in source: the simulated plant, which owns time."""

from dataclasses import dataclass
from time import monotonic_ns

from hil.ring.exchange import Exchange
from hil.ring.messages import Finish, Truth
from hil.ring.schedule import Schedule
from plant_sim.plant import Plant


@dataclass
class SimulatedSource:
    plant: Plant

    def prepare(self) -> None:
        self.plant.step()

    def fly(self, exchange: Exchange) -> None:
        plant, memory, journal = self.plant, self.plant.memory, exchange.journal
        period_s, delay, lockstep = (
            plant.period_s,
            exchange.pace.delay_ticks,
            exchange.pace.lockstep,
        )
        applied = pending = exchange.failsafe.trim
        schedule = Schedule(period_s, journal)
        for tick in range(plant.ticks):
            time_s, measurement = tick * period_s, memory.measurement.tolist()
            slot = (now := monotonic_ns(), now, 0) if lockstep else schedule.wait()
            if 0 < delay <= tick:
                pending = exchange.inputs_from(tick - delay, time_s)
            exchange.publish(time_s, period_s, measurement, applied, slot, pending)
            exchange.collect(schedule.next_ns)
            if not delay:
                pending = exchange.inputs_from(tick, time_s)

            truth = self._truth()
            journal.write(truth)
            applied = pending
            plant.step(
                exchange.faults.actuated(applied, truth.inputs) if exchange.faults else applied
            )
            if memory.diverged:
                break
            exchange.tidy()
        journal.write(self._truth())

    def _truth(self) -> Truth:
        memory = self.plant.memory
        tick = int(memory.tick)
        return Truth(
            tick=tick,
            time_s=tick * self.plant.period_s,
            state=memory.state.tolist(),
            inputs=memory.deflection.tolist(),
            cost=float(memory.cost),
        )

    def result(self, ticks: int, missed: int) -> Finish:
        truth = self._truth()
        return Finish(
            outcome=self.plant.outcome,
            cost=truth.cost,
            final=truth.state,
            ticks=ticks,
            missed=missed,
        )

    def close(self) -> None:
        pass
