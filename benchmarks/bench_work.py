"""The jobs of a bench: cruise control on a hill, and the built-in scenarios that have checks."""

import control
import numpy as np

from benchmarks.adaptation import scenario_of
from benchmarks.measuring import Command, row
from hil import simulate_scenario
from plant_sim import Model

# python-control's car, in fourth gear.
CAR = """
states = ["v"]
inputs = ["throttle"]
parameters.slope = { distribution = "uniform", low = "-6 deg", high = "6 deg" }
setpoints.speed = { default = "72 km/h", range = ["10 m/s", "30 m/s"] }
trim = { fixed = { v = "speed" }, free = { throttle = 0.2 } }
actuators.throttle.travel = [0, 1]

[constants]
mass = "1600 kg"
drag = "0.5 * 1.3 * 0.32 * 2.4"

[terms]
force = "12 * 190 * (1 - 0.4*(12*v/420 - 1)^2) * throttle"

[dynamics]
v = "(force - drag * v^2) / mass - 9.8 * (sin(slope) + 0.01)"
"""


def pi_law(degrees, duration_s=20):
    """The speed and the throttle under that example's PI law, with its anti-windup."""

    def rates(t, state, *_):
        v, integral = state
        wanted = 0.5 * (20 - v) + 0.1 * integral
        throttle, slope = np.clip(wanted, 0, 1), np.radians(degrees) * np.clip(t - 5, 0, 1)
        return model.rates([v], [throttle], [slope])[0], 20 - v + 2 / 0.1 * (throttle - wanted)

    model = Model(CAR)
    loop, start = control.nlsys(rates, states=2, inputs=0), [20, 10 * model.trim().inputs[0]]
    times, steps = np.linspace(0, duration_s, 401), {"max_step": 0.05}
    v, integral = control.input_output_response(
        loop, times, 0, start, solve_ivp_kwargs=steps
    ).states
    return v, np.clip(0.5 * (20 - v) + 0.1 * integral, 0, 1)


def cruise():
    """A hill that rises from 5 s to 6 s, at 100 Hz with default weights. Errors are in m/s."""
    row("hill, deg", "law", "peak error", "peak throttle", "error at 25 s")
    for degrees in (4, 6):
        hill = {"changes": [{"start_s": 5, "ramp_s": 1, "parameters": {"slope": f"{degrees} deg"}}]}
        flight = simulate_scenario(scenario_of(CAR, 'controller.offset_free = "v"', hill, 100, 25))
        laws = {"ours": (flight.states["v"], flight.inputs["throttle"]), "PI": pi_law(degrees, 25)}
        for name, (v, throttle) in laws.items():
            row(degrees, name, np.abs(v - 20).max(), throttle.max(), abs(v[-1] - 20))


def checked():
    """Runs that pass every check, and one flight in real time."""
    row("scenario", "of 1,000 pass", "recover", "ticks", "missed", "latency p50, µs", "p99")
    alone = {"campaign.orders": [], "campaign.without_adaptation": False, "campaign.regret": False}
    for name in ("maglev", "quadrotor", "wing-rock"):
        report = Command("campaign", name, "--runs", 1000, **alone).result()
        flight = Command("run", name).result()
        timing = flight["ticks"], flight["missed"], *map(flight["latency_us"].get, ("p50", "p99"))
        row(name, report["passed"], report["recovered"], *timing)


BENCHMARKS = (cruise, checked)
