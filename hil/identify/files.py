"""A fit as a model file that people can read, and a scenario that flies it."""

import json
import textwrap

import numpy as np

from hil.identify.fit import RECOVERY_S, SPACE, START_MARGIN, Fit
from plant_sim.arrays import Floats
from plant_sim.files.units import DEGREE

_DEVIATIONS = ("a", "t", "q", "e")
_FLIGHT_RATE_HZ = 100


def model_text(fit: Fit) -> str:
    aircraft, (alpha_rms, rate_rms) = fit.aircraft, fit.held_out_rms / DEGREE
    condition = f"{aircraft.speed_m_s:.1f} m/s and {aircraft.altitude_m:.0f} m"
    return f"""\
# JSBSim's {aircraft.name} at {condition}, fitted by `hil identify jsbsim`.
# Held-out RMS error: {alpha_rms:.2g} deg/s in alpha', and {rate_rms:.2g} deg/s² in q'.
format = 1
states = ["alpha", "theta", "q"]
inputs = ["elevator"]   # the stick, from -1 to 1; positive is nose down

[constants]
alpha_trim = {aircraft.trim[0]:.6f}
elevator_trim = {aircraft.trim[3]:.6f}

[parameters.speed]      # the fractional change in airspeed, which three states leave out
distribution = "uniform"
low = {-fit.speed_spread:.3f}
high = {fit.speed_spread:.3f}

[parameters.lift_error]     # the fit's residual in alpha', per radian from trim
distribution = "normal"
mean = 0
std = {max(fit.residual_slopes[0], 1e-6):.3g}

[parameters.moment_error]   # the same in q'
distribution = "normal"
mean = 0
std = {max(fit.residual_slopes[1], 1e-6):.3g}

[terms]
a = "alpha - alpha_trim"
t = "theta - alpha_trim"
e = "elevator - elevator_trim"
lift = {_polynomial(fit.nominal[0])}
lift_by_speed = {_polynomial(fit.by_speed[0])}
moment = {_polynomial(fit.nominal[1])}
moment_by_speed = {_polynomial(fit.by_speed[1])}

[dynamics]
alpha = "lift + speed*lift_by_speed + lift_error*a"
theta = "q"
q = "moment + speed*moment_by_speed + moment_error*a"

[trim]
fixed = {{ alpha = "alpha_trim", theta = "alpha_trim", elevator = "elevator_trim" }}

[actuators.elevator]
travel = [{fit.low[3]:.2f}, {fit.high[3]:.2f}]

[process_noise]         # the held-out error, as if it changed once a second
alpha = {fit.held_out_rms[0] ** 2:.2g}
theta = 1e-06
q = {fit.held_out_rms[1] ** 2:.2g}

[range]                 # where it was fitted
alpha = {_degrees(fit, 0)}
theta = {_degrees(fit, 1)}
q = {_degrees(fit, 2).replace("deg", "deg/s")}

[tolerance]
alpha = "2 deg"

[units]
alpha = "deg"
theta = "deg"
q = "deg/s"
"""


def scenario_text(fit: Fit, model: str) -> str:
    aircraft = fit.aircraft
    properties = "".join(f'"{name}" = {value}\n' for name, value in aircraft.properties.items())
    return f'''\
# JSBSim's {aircraft.name}, stalled, under a law for its identified model.
model = {json.dumps(model, ensure_ascii=False)}

[run]
rate_hz = {_FLIGHT_RATE_HZ}
duration_s = 20

[plant]
source = "jsbsim"
initial = {{ alpha = "{(fit.high[0] - START_MARGIN) / DEGREE:.4g} deg", theta = 0, q = 0 }}

[plant.jsbsim]
aircraft = "{aircraft.name}"
speed = {aircraft.speed_m_s:.6g}
altitude = {aircraft.altitude_m:.6g}

[plant.jsbsim.properties]
{properties}
[estimator]
process_noise = {{ speed = {fit.speed_spread**2 / RECOVERY_S:.2g} }}
relearn = false   # the fit's error would pass for a change in the aircraft

[controller]
order = 5
Q = [10, 10, 1]
R = [1]
'''


def _polynomial(coefficients: Floats) -> str:
    kept = np.flatnonzero(np.abs(coefficients) > 1e-7).tolist()  # none is the constant
    terms = [f"{coefficients[t]:+.4g}*{SPACE.spell(t, _DEVIATIONS, '*')}" for t in kept] or ["0"]
    lines = textwrap.wrap(" ".join(terms).lstrip("+"), 80, break_on_hyphens=False)
    text = "\n".join(f"    {line}" for line in lines)
    return f'"""\n{text}"""' if len(lines) > 1 else f'"{lines[0]}"'


def _degrees(fit: Fit, index: int) -> str:
    return f'["{fit.low[index] / DEGREE:.0f} deg", "{fit.high[index] / DEGREE:.0f} deg"]'
