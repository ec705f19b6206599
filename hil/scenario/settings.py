"""The schema of a scenario file. The reference of settings is generated from it."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from controller.feedback import OutOfRange
from controller.law import Design
from hil.ring.faults import FaultKind
from hil.scenario.addresses import Address
from hil.scenario.simulators import SimulatorSettings
from plant_sim.distributions import Distribution
from plant_sim.files import (
    NonNegative,
    Number,
    Positive,
    Quantity,
    Section,
    Switch,
    Whole,
    one_of,
    up_to_version,
)
from plant_sim.model_file import Actuator, Sensor
from plant_sim.units import to_si

SCENARIO_FORMAT = 1
MAX_RATE_HZ = 100_000
MAX_DURATION_S = 86_400

SourceName = Literal["builtin", "udp", "jsbsim", "flightgear", "xplane"]
FilterName = Literal["ukf", "filterpy"]
Transport = Literal["ipc", "tcp"]


def _value_or_distribution(value: object) -> float | dict[str, Any]:
    if isinstance(value, dict):
        Distribution(value)
        return value
    return to_si(value)


def _weights(value: object) -> object:
    """Their shape is checked against the model."""
    if not isinstance(value, list):
        return [to_si(value)]
    return [[to_si(x) for x in row] if isinstance(row, list) else to_si(row) for row in value]


Start = Annotated[float | dict[str, Any], BeforeValidator(_value_or_distribution)]
Weights = Annotated[list[float | list[float]], BeforeValidator(_weights)]


class RunSettings(Section):
    rate_hz: Annotated[Number, Field(ge=0.01, le=MAX_RATE_HZ)] = 1000.0
    """Samples per second."""
    duration_s: Annotated[Number, Field(gt=0, le=MAX_DURATION_S)] = 15.0
    """Simulated time to fly."""
    seed: Annotated[Whole, Field(ge=0)] = 0
    """Seeds the noise, the faults and a study's draws."""
    delay_ticks: Annotated[Whole, Field(ge=0, le=1000)] = 1
    """The command that answers sample k takes effect at tick k + this."""
    tolerance: dict[str, Positive] = Field(default_factory=dict)
    """RMS distance from trim, by state, that counts as recovered. Default: the model's."""
    hold_s: Annotated[Number, Field(ge=0, le=MAX_DURATION_S)] | None = None
    """With no command, the plant holds the last one this long, then trims. Default: 5 ticks."""
    timeout_s: Annotated[Number, Field(ge=0.5)] = 3.0
    """A process that is silent this long has hung."""
    restarts: Annotated[Whole, Field(ge=0)] = 3
    """How often the estimator and the controller may each be restarted, in real time."""


class PlantSettings(SimulatorSettings):
    source: Annotated[SourceName, one_of(SourceName)] = "builtin"
    """Where samples come from."""
    noise: Switch = True
    """False removes process and sensor noise. The filter keeps its tuning."""
    initial: dict[str, Start] = Field(default_factory=dict)
    """The start, by state, as an absolute value or a distribution. Default: trim."""
    parameters: dict[str, Quantity] = Field(default_factory=dict)
    """The true values, which the estimator is not told. Default: their means."""
    sensors: dict[str, Sensor] = Field(default_factory=dict)
    """Overrides the model's sensors, key by key."""
    actuators: dict[str, Actuator] = Field(default_factory=dict)
    """Overrides the model's actuators, in the plant, the filter and the design."""


class EstimatorSettings(Section):
    filter: Annotated[FilterName, one_of(FilterName)] = "ukf"
    """The compiled filter, or the same job on filterpy."""
    initial_error: dict[str, Quantity] = Field(default_factory=dict)
    """The first guess, less the start, by state."""
    initial_variance: dict[str, NonNegative] = Field(default_factory=dict)
    """P₀, by state or parameter."""
    process_noise: dict[str, NonNegative] = Field(default_factory=dict)
    """Spectral density, by state or parameter. Default: the model's."""
    sensor_std: dict[str, NonNegative] = Field(default_factory=dict)
    """√R, by measurement. Default: the model's."""
    outlier_gate: Annotated[Number, Field(ge=1, le=1e6)] = 6.0
    """A reading this many standard deviations off is skipped."""
    outlier_patience: Annotated[Whole, Field(ge=0, le=1_000_000)] = 3
    """After this many such readings in a row, the sensor is believed. 0 turns the gate off."""


class ControllerSettings(Section):
    order: Annotated[Whole, Field(ge=0)] = 5
    """Degree of the feedback. 0 holds trim (hands off)."""
    chaos_order: Annotated[Whole, Field(ge=0)] = 1
    """Degree of the chaos expansion. 0 designs for the parameters' means."""
    design: Annotated[Design, one_of(Design)] = "sampled"
    """`sampled` allows for the rate and the delay. `continuous` is the paper's."""
    Q: Weights | None = None
    """State weights: a diagonal or a full matrix. Default: identity."""
    R: Weights | None = None
    """Input weights: a diagonal or a full matrix. Default: identity."""
    N: str | None = None
    """An extra state cost for the design, as an expression in deviations from trim."""
    rate_weight: dict[str, Positive] = Field(default_factory=dict)
    """The design's weight on each actuator's rate. Default: R · (time of a full stroke)²."""
    adapt: Switch = True
    """False flies the law as if each parameter were at its mean."""
    out_of_range: Annotated[OutOfRange, one_of(OutOfRange)] = "clamp"
    """Outside the model's range: evaluate the law at the edge of it, or command trim."""
    law: str | None = None
    """A file from `hil design --out`, flown with no design step."""


class RealtimeSettings(Section):
    pin: Switch = True
    """Run the three nodes on one core."""
    core: Annotated[Whole, Field(ge=0)] | None = None
    """That core. Default: the last one that no other run holds."""
    keep_awake: Switch = True
    """Spin on that core at idle priority, so that it never sleeps. It costs the core's power."""
    fifo: Switch = True
    """Ask for SCHED_FIFO."""
    priority: Annotated[Whole, Field(ge=4, le=99)] = 40
    """The FIFO priority of the sockets' threads. The three loops take the three below it."""


class LinkSettings(Section):
    transport: Annotated[Transport, one_of(Transport)] = "ipc"
    """Unix sockets, or TCP. Giving the four addresses below implies TCP."""
    directory: str | None = None
    """A private directory for the sockets of processes started alone."""
    plant: Address | None = None
    """Where the plant listens for commands."""
    estimator: Address | None = None
    """Where the estimator listens for samples."""
    controller: Address | None = None
    """Where the controller listens for estimates."""
    supervisor: Address | None = None
    """Where the recorder, beside the plant, listens for telemetry."""
    keys: str | None = None
    """A directory from `hil keys`. Any address but loopback needs it."""
    insecure: Switch = False
    """True allows other addresses with no keys. Anyone who can reach them can command the plant."""
    wait_s: Positive = 300.0
    """How long the plant waits for the other two to compile and join."""


class ViewSettings(Section):
    plotjuggler: Address | None = None
    """Publish named values here, for PlotJuggler's ZeroMQ subscriber (msgpack)."""
    flightgear: Address | None = None
    """Send the flight to FlightGear's native-fdm input here."""
    fdm_version: Literal[24, 25] = 24
    """24 for FlightGear up to 2020.3, and 25 for later ones."""
    attitude: dict[str, str] = Field(default_factory=lambda: {"alpha": "alpha", "pitch": "theta"})
    """The state that gives each of FlightGear's roll, pitch, heading, alpha and beta."""
    speed_m_s: NonNegative = 150.0
    """The speed at which the picture moves."""


class FaultSettings(Section):
    kind: Annotated[FaultKind, one_of(FaultKind)]
    """What goes wrong."""
    name: str | None = None
    """The measurement or the input, for a sensor or an actuator."""
    start_s: Annotated[Number, Field(ge=0, le=MAX_DURATION_S)] = 0.0
    """When it begins."""
    duration_s: Annotated[Number, Field(gt=0, le=MAX_DURATION_S)] | None = None
    """How long it lasts. Default: to the end."""
    value: Quantity | None = None
    """The bias, the spike, the ticks of delay, or where it sticks (default: where it is)."""
    probability: Annotated[Number, Field(gt=0, le=1)] | None = None
    """The chance that it acts on each tick. Default: 0.01 for spikes, and otherwise 1."""


class PropagateSettings(Section):
    samples: Annotated[Whole, Field(ge=2, le=1_000_000)] = 1024
    """Monte Carlo samples."""
    points: Annotated[Whole, Field(ge=2, le=10_000)] = 301
    """Times at which the moments are reported."""


class CampaignSettings(Section):
    initial: dict[str, Start] = Field(default_factory=dict)
    """Starts to draw, by state. They override `plant.initial`."""
    orders: list[Annotated[Whole, Field(ge=0)]] = Field(default_factory=lambda: [0, 1, 3])
    """Other orders to fly on the same draws. 0 is hands off."""
    without_adaptation: Switch = True
    """Also fly the law with `controller.adapt = false`."""


class Settings(Section):
    format: Annotated[int, BeforeValidator(up_to_version(SCENARIO_FORMAT))] = 1
    """The version of this file's format."""
    model: str
    """A built-in model's name, or a path relative to this file."""
    run: RunSettings = Field(default_factory=RunSettings)
    plant: PlantSettings = Field(default_factory=PlantSettings)
    estimator: EstimatorSettings = Field(default_factory=EstimatorSettings)
    controller: ControllerSettings = Field(default_factory=ControllerSettings)
    realtime: RealtimeSettings = Field(default_factory=RealtimeSettings)
    link: LinkSettings = Field(default_factory=LinkSettings)
    view: ViewSettings = Field(default_factory=ViewSettings)
    faults: list[FaultSettings] = Field(default_factory=list)
    propagate: PropagateSettings = Field(default_factory=PropagateSettings)
    campaign: CampaignSettings = Field(default_factory=CampaignSettings)
