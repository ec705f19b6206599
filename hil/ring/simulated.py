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
        self._state, self._deflection, self._cost = map(
            self.plant.memory.reader, ("state", "deflection", "cost")
        )

    def fly(self, exchange: Exchange) -> None:
        plant, journal, faults = self.plant, exchange.journal, exchange.faults or None
        period_s, delay, lockstep = (
            plant.period_s,
            exchange.pace.delay_ticks,
            exchange.pace.lockstep,
        )
        measure, has_diverged = map(plant.memory.reader, ("measurement", "diverged"))
        applied = pending = exchange.failsafe.trim
        step, schedule = plant.stepper(), Schedule(period_s, journal)
        for tick in range(plant.ticks):
            time_s, measurement = tick * period_s, measure()
            slot = (now := monotonic_ns(), now, 0) if lockstep else schedule.wait()
            if 0 < delay <= tick:
                pending = exchange.inputs_from(tick - delay, time_s)
            exchange.publish(time_s, period_s, measurement, applied, slot, pending)
            exchange.collect(schedule.next_ns)
            if not delay:
                pending = exchange.inputs_from(tick, time_s)

            truth = self._truth(tick)
            journal.write(truth)
            applied = pending
            step(faults.actuated(applied, truth.inputs) if faults else applied)
            if has_diverged():
                break
            exchange.tidy()
        journal.write(self._truth(int(plant.memory.tick)))

    def _truth(self, tick: int) -> Truth:
        time_s = tick * self.plant.period_s
        return Truth(tick, time_s, self._state(), self._deflection(), self._cost())

    def result(self, ticks: int, missed: int) -> Finish:
        return Finish(
            outcome=self.plant.outcome,
            cost=self._cost(),
            final=self._state(),
            ticks=ticks,
            missed=missed,
        )

    def close(self) -> None:
        pass
