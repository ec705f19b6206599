"""From a scenario to the source that flies its simulator."""

import shlex
import tomllib
from pathlib import Path

import numpy as np

from hil.bridges.bridge import Address, Bridge, Channel
from hil.bridges.effect import EffectCheck, Watched
from hil.bridges.external import ExternalSource
from hil.bridges.flightgear import PROTOCOL, FlightgearBridge, protocol_file
from hil.bridges.frames import Frames
from hil.bridges.jsbsim import JsbsimBridge
from hil.bridges.jsbsim_script import ALPHA, THETA, Script, find_aircraft
from hil.bridges.score import Score
from hil.bridges.udp import UdpBridge
from hil.bridges.xplane import XplaneBridge
from hil.output import new_file
from hil.scenario.addresses import free_ports, is_loopback, split_address
from hil.scenario.scenario import Scenario
from hil.scenario.simulators import Signal
from plant_sim.errors import InputError, require_known
from plant_sim.trim import jacobian

ALTITUDE = "altitude_m"

# Where we listen, and where the simulator does. Port 0 takes any free one.
_PORTS = {
    "udp": (5500, 0),
    "jsbsim": (5500, 5400),
    "flightgear": (5501, 5502),
    "xplane": (0, 49000),
}
_JSBSIM_SPARE_S = 60.0


def external_source(scenario: Scenario, lockstep: bool, out: Path) -> ExternalSource:
    model, plant = scenario.model, scenario.settings.plant
    bridge = _bridge(scenario, lockstep, out)
    trim = model.trim().inputs.tolist()
    their_trim = [
        channel.to_theirs(value) for channel, value in zip(bridge.inputs, trim, strict=True)
    ]
    slots = [f"x[{i}]" for i in range(len(model.states))]
    sensor_of = [
        model.measure.outputs.index(x) if x in model.measure.outputs else None for x in slots
    ]
    watched = (
        _watched(scenario, sensor_of) if plant.check_inputs and not scenario.settings.faults else []
    )
    return ExternalSource(
        bridge=bridge,
        frames=Frames(bridge, scenario.period_s, plant.wait_s, plant.silence_s, their_trim),
        score=Score(scenario.plant()),
        effect=EffectCheck(model.dynamics, model.means, trim, watched),
        trim=trim,
        duration_s=scenario.settings.run.duration_s,
        measurements=len(model.measurements),
        sensor_of=sensor_of,
    )


def _bridge(scenario: Scenario, lockstep: bool, out: Path) -> Bridge:
    plant, rate_hz = scenario.settings.plant, scenario.settings.run.rate_hz
    readings, inputs = _channels(scenario)
    listen, send_to = (
        split_address(given) if given else ("127.0.0.1", port)
        for given, port in zip((plant.listen, plant.send_to), _PORTS[plant.source], strict=True)
    )
    if plant.source == "udp":
        names = ",".join(["time", *(channel.ours for channel in readings)])
        return UdpBridge(
            listen, send_to, readings, inputs, f"datagrams {names} on {listen[0]}:{listen[1]}"
        )
    if plant.send_to and not is_loopback(plant.send_to) and not plant.listen:
        raise InputError("listen: a simulator on another host needs our address on its network")
    if plant.source == "jsbsim":
        return _jsbsim(scenario, listen, send_to, readings, inputs, lockstep, out)
    if plant.source == "xplane":
        where = f"X-Plane at {send_to[0]}:{send_to[1]}"
        return XplaneBridge(listen, send_to, readings, inputs, where, max(1, round(rate_hz)))
    data = (out / "flightgear").absolute()
    with new_file(data / "Protocol" / f"{PROTOCOL}.xml", "wb") as file:
        file.write(protocol_file(readings, inputs))
    command = [
        *("fgfs", *plant.flightgear.options, f"--data={data}"),
        f"--generic=socket,out,{rate_hz:g},{listen[0]},{listen[1]},udp,{PROTOCOL}",
        f"--generic=socket,in,{rate_hz:g},{send_to[0]},{send_to[1]},udp,{PROTOCOL}",
    ]
    return FlightgearBridge(
        listen,
        send_to,
        readings,
        inputs,
        f"FlightGear. Start it, and later stop it, yourself:\n{shlex.join(command)}",
    )


def _jsbsim(
    scenario: Scenario,
    listen: Address,
    send_to: Address,
    readings: list[Channel],
    inputs: list[Channel],
    lockstep: bool,
    out: Path,
) -> JsbsimBridge:
    model, plant, run = scenario.model, scenario.settings.plant, scenario.settings.run
    trim = dict(
        zip(model.states + model.inputs, np.concatenate(model.trim()).tolist(), strict=True)
    )
    start = {
        c.theirs: c.to_theirs((trim | scenario.start)[c.ours]) for c in readings if c.ours in trim
    }
    settable = [channel.ours for channel in readings if channel.theirs in (ALPHA, THETA)]
    for name, value in scenario.start.items():
        if name not in settable and abs(value - trim[name]) > 1e-9:
            raise InputError(
                f"initial.{name}: JSBSim's script can set only {' and '.join(settable)}"
            )
    if run.rate_hz < 1 or run.rate_hz % 1:
        raise InputError("run.rate_hz: JSBSim needs a whole number")
    script = Script(
        aircraft=find_aircraft("jsbsim.aircraft", plant.jsbsim.aircraft),
        speed_m_s=plant.jsbsim.speed,
        altitude_m=plant.jsbsim.altitude,
        start=start,
        properties=plant.jsbsim.properties | {c.theirs: c.to_theirs(trim[c.ours]) for c in inputs},
        readings=[channel.theirs for channel in readings],
        inputs=[channel.theirs for channel in inputs],
        rate_hz=run.rate_hz,
        end_s=run.duration_s + _JSBSIM_SPARE_S,
        lockstep=lockstep,
    )
    exposure = "its command port is open to the whole network, with no password"
    if not plant.jsbsim.attach:
        # JSBSim cannot take a port that was in use a moment ago, and carries on without it.
        listen = listen if plant.listen else (listen[0], 0)
        send_to = send_to if plant.send_to else (send_to[0], free_ports(1)[0])
        return JsbsimBridge(
            listen, send_to, readings, inputs, f"JSBSim to start ({exposure})", script, lockstep
        )
    folder = out / f"{scenario.name}-{'lockstep' if lockstep else 'realtime'}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        command = shlex.join(script.write(folder, listen, send_to[1]))
    except OSError as error:
        raise InputError(f"--out {out}: cannot write there: {error.strerror}") from None
    waiting_for = f"JSBSim ({exposure}). Start it, and later stop it, yourself:\n{command}"
    return JsbsimBridge(listen, send_to, readings, inputs, waiting_for, None, lockstep)


def _channels(scenario: Scenario) -> tuple[list[Channel], list[Channel]]:
    """The readings, with any altitude last, and the inputs."""
    model, plant = scenario.model, scenario.settings.plant
    defaults = tomllib.loads(Path(__file__).with_name("signals.toml").read_text("utf-8"))[
        plant.source
    ]
    require_known(
        "signals", "signal", plant.signals, [*model.measurements, *model.inputs, ALTITUDE]
    )

    def channel(name: str) -> Channel:
        given = plant.signals.get(name, Signal()).model_dump(exclude_unset=True)
        signal = Signal(**defaults.get(name, {}) | given)
        if signal.name is None and plant.source != "udp":
            raise InputError(f"signals.{name}.name: say what {plant.source} calls it")
        return Channel(name, signal.name or name, signal.scale, signal.offset, *signal.limits or ())

    altitude = [ALTITUDE] if ALTITUDE in defaults.keys() | plant.signals.keys() else []
    return [*map(channel, [*model.measurements, *altitude])], [*map(channel, model.inputs)]


def _watched(scenario: Scenario, sensor_of: list[int | None]) -> list[Watched]:
    """Each input that drives a reported state directly."""
    model = scenario.model
    x, u = model.trim()
    if not model.inputs:
        return []
    effects = np.abs(np.nan_to_num(jacobian(lambda inputs: model.rates(x, inputs), u)))
    return [
        Watched(j, i, name, model.states[i])
        for j, name in enumerate(model.inputs)
        if effects[i := int(effects[:, j].argmax()), j] > 0 and sensor_of[i] is not None
    ]
