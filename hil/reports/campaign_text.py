"""A campaign's report as text."""

from typing import Any

from hil.campaign.plan import Plan
from hil.reports.terminal import print_facts, print_table, results


def print_campaign(
    title: str, law: str, plan: Plan, has_noise: bool, report: dict[str, Any]
) -> None:
    model = plan.model
    results.print(
        f"{title}: {report['recovered']:,} of {report['runs']:,} runs recovered", style="bold"
    )
    drawn = [
        f"{name}: mean {model.describe(name, each.mean)}, std {model.describe(name, each.std)}"
        for name, each in plan.uncertainty.distributions.items()
    ]
    drawn += ["each run's own noise"] * has_noise
    print_facts({"law": law, "drawn": "\n".join(drawn)})
    results.print()
    print_table(
        ["", "recovered", "95% interval", "mean cost", "p50", "p99"],
        [
            [
                name,
                f"{each['probability']:.2%}",
                "{:.2%}–{:.2%}".format(*each["interval_95"]),
                *(each["cost"][key] for key in ("mean", "p50", "p99")),
            ]
            for name, each in report["variants"].items()
        ],
    )
    results.print()
    print_table(
        ["worst runs", "seed", "cost", *plan.drawn[:4]],
        [
            [run["outcome"], run["seed"], run["cost"]]
            + [
                model.describe(name, value)
                for name in plan.drawn[:4]
                for key, value in run["set"].items()
                if key.startswith("plant.") and key.split(".")[-1] == name
            ]
            for run in report["worst"]
        ],
    )
    results.print()
    print_facts(
        {
            "fly the worst": report["worst"][0]["command"],
            "rows": report["table"],
            "plot": report["plot"],
        }
    )
