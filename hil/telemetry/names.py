"""Messages as maps of named numbers, for spreadsheets and viewers."""

from itertools import pairwise

from hil.link.messages import Command, Estimate, Journalled, Sample, Timing, Truth
from hil.telemetry.monitors import PARTS
from plant_sim.model.model import Model

Named = dict[str, float | str]


def timed(model: Model, message: Journalled, period_s: float) -> Named:
    """With its tick and its flight time, which in lock-step is not the clock's."""
    if not (values := named(model, message)):
        return {}
    tick = getattr(message, "tick", 0)
    return values | {"tick": tick, "time_s": getattr(message, "time_s", tick * period_s)}


def named(model: Model, message: Journalled) -> Named:
    """The values in a message that belongs to a tick. Any other message gives none."""

    def group(prefix: str, names: object, values: object) -> Named:
        pairs = zip(names, values, strict=False)  # type: ignore[call-overload]
        return {f"{prefix}/{name}": value for name, value in pairs}

    match message:
        case Sample():
            values = group("measured", model.measurements, message.measurement)
            values |= group("setpoint", model.setpoints, message.setpoints)
            return values | group("pending", model.inputs, message.pending)
        case Estimate():
            modes = len(message.modes) // len(model.states)
            values = group("estimate", model.states, message.modes[:: modes or 1])
            if len(message.germs) == len(model.parameters):
                parameters = (model.means + model.stds * message.germs).tolist()
                values |= group("estimate", model.parameters, parameters)
            values |= group("std", [*model.parameters, *model.states], message.stds)
            values |= group("offset", model.states, message.offsets)
            for k in range(1, modes):
                values |= group(f"mode{k}", model.states, message.modes[k::modes])
            return values
        case Command():
            return group("command", model.inputs, message.inputs) | {"status": message.status}
        case Truth():
            values = group("state", model.states, message.state) | {"cost": message.cost}
            if message.course:
                values |= group("trim", model.states + model.inputs, message.course.trim)
            if message.altitude_m is not None:
                values["altitude_m"] = message.altitude_m
            return values | group("input", model.inputs, message.inputs)
        case Timing():
            stamps = message.scheduled_ns, message.woke_ns, message.at_ns, *message.stamps_ns
            values = group("timing_us", PARTS, [(b - a) / 1e3 for a, b in pairwise(stamps)])
            if message.stamps_ns:
                values["timing_us/latency"] = (stamps[-1] - message.at_ns) / 1e3
            return values | {"missed": message.missed + message.lost_slots}
    return {}
