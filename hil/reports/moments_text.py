"""A propagation's report as text."""

from typing import Any

from hil.reports.terminal import print_facts, print_table, results


def print_moments(title: str, report: dict[str, Any]) -> None:
    def cells(key: str, name: str) -> list[object]:
        error = f"{report['error'][key][name]:.2%}".replace("nan%", "–")
        return [report[key][name][-1], report["monte_carlo"][key][name][-1], error]

    results.print(title, style="bold")
    beside = "Monte Carlo", "worst error"
    print_table(
        ["in SI", "last mean", *beside, "last variance", *beside],
        [[name, *cells("mean", name), *cells("variance", name)] for name in report["mean"]],
    )
    results.print("  Errors are over the whole flight, as a share of its largest value.")
    print_facts({"plot": report["plot"]})
