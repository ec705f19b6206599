"""Small models that several tests share. Sharing them also shares their compilation."""

from pathlib import Path

from benchmarks.bench_work import CAR
from hil import load_scenario, simulate_scenario

OSCILLATOR = """
states = ["x", "v"]
inputs = ["force"]

[constants]
mass = 2.0

[parameters.k]
distribution = "uniform"
low = 0.8
high = 1.2

[terms]
spring = "k*x + 0.3*x**3"

[dynamics]
x = "v"
v = "(force - spring) / mass"
"""

# Two inputs, fewer and nonlinear measurements, and parameters of mixed kinds, which enter the
# linear part, the input matrix and the trim.
TANKS = """
states = ["upper", "lower", "flow"]
inputs = ["pump", "valve"]

[parameters]
leak = { distribution = "gamma", shape = 40, scale = 0.025 }
gain = { distribution = "beta", alpha = 3, beta = 2, low = 0.7, high = 1.3 }

[dynamics]
upper = "flow - leak*sqrt(upper)"
lower = "leak*sqrt(upper) - valve*sqrt(lower)"
flow = "3*(gain*pump - flow)"

[trim]
free = { flow = 1, pump = 1, valve = 1 }
fixed = { upper = 1, lower = 2 }

[measurements]
pressure = "upper + 0.1*upper**2"
level = "lower"

[sensors]
pressure = { noise_std = 0.005 }
level = { noise_std = 0.005 }
"""


def second_order(force, rest="", speed="v"):
    """x' = v and v' = force. All of these that have as many sensors share their kernels."""
    dynamics = f'dynamics = {{ x = "{speed}", v = "{force}" }}'
    return f'states = ["x", "v"]\ninputs = ["u"]\n{dynamics}\n{rest}'


def scenario_of(model, **settings):
    """At 100 Hz for 10 s, under the linear law. run__seed=1 sets run.seed."""
    Path("model.toml").write_text(model)
    Path("scenario.toml").write_text(
        'model = "model.toml"\nrun = { rate_hz = 100, duration_s = 10 }\n'
    )
    overrides = {"controller__order": 1} | settings
    keys = {key.replace("__", "."): value for key, value in overrides.items() if value is not None}
    return load_scenario("scenario.toml", keys)


def flight_of(model, **settings):
    return simulate_scenario(scenario_of(model, **settings))


def scalar(rate, parameters="", inputs='["u"]'):
    return (
        f'states = ["x"]\ninputs = {inputs}\n[parameters]\n{parameters}\n[dynamics]\nx = "{rate}"'
    )


def car(overrides=None, text=CAR):
    """It writes drive.toml, which states its slew to spare the trials."""
    Path("car.toml").write_text(text)
    Path("drive.toml").write_text(
        'model = "car.toml"\nrun = { rate_hz = 100, duration_s = 20 }\ncampaign.orders = []\n'
        'controller = { order = 1, offset_free = ["v"], slew.speed = { step = 20, rate = 20 } }\n'
    )
    return load_scenario("drive.toml", overrides)
