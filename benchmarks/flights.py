"""How well the laws fly, through the three processes."""

from benchmarks.measuring import Command, row
from benchmarks.optimal import best_possible
from hil import load_scenario


def optimality():
    """Order 5 with no noise, against IPOPT on the same plant, rate, delay and limits."""
    row("case", "start, deg", "cost", "best possible", "ratio")
    sampled = {"controller.design": "sampled"}
    cases = {
        "100 Hz": ("paper", sampled | {"run.rate_hz": 100}),
        "50 Hz": ("paper", sampled | {"run.rate_hz": 50}),
        "actuator": ("actuator", {}),
    }
    for case, (name, settings) in cases.items():
        for start in (25, 30, 35, 40, 45):
            flown = settings | {"plant.noise": False, "plant.initial.alpha": f"{start} deg"}
            cost, best = (
                Command("run", name, "--lockstep", **flown).result()["cost"],
                best_possible(load_scenario(name, flown)),
            )
            row(case, start, cost, best, cost / best)


def jsbsim():
    """Height lost in metres, and cost, on the real JSBSim in lock-step."""
    laws = {
        "hands off": {"controller.order": 0},
        **{f"order {k}": {"controller.order": k} for k in (1, 3, 5)},
    }
    laws["order 5, no adaptation"] = {"controller.adapt": False}
    row("scenario", *laws)
    for name in ("jsbsim-t38", "jsbsim-a4", "jsbsim-f16"):
        runs = [
            Command("run", name, "--lockstep", **settings).result() for settings in laws.values()
        ]
        row(
            name,
            *(
                f"{r['height_lost_m']:.0f} ({r['cost']:.3g})" + "*" * (r["outcome"] != "recovered")
                for r in runs
            ),
        )
    print("\n* not recovered")


BENCHMARKS = (optimality, jsbsim)
