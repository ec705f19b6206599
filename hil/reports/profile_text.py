"""A profile as text."""

import textwrap
from typing import Any

import msgspec

from hil.reports.terminal import cell, print_facts, print_table, results

_COLUMNS = ("p50", "p99", "p999", "max")
_LABELS = {"wake": "wake-up lateness", "loop": "whole loop, from the schedule"}


def print_profile(report: dict[str, Any]) -> None:
    floor = report["floor"]
    results.print(
        f"{report['scenario']}: {report['ticks']:,} ticks at {report['rate_hz']:g} Hz", style="bold"
    )
    rows = [
        [_LABELS.get(k, k.replace("_", " ")), *_cells(v), *_cells(floor["stages"][k])[:2]]
        for k, v in report["stages"].items()
    ]
    rows.append(
        [
            "latency, sample to command",
            *_cells(report["latency_us"]),
            *_cells(report["floor_us"])[:2],
        ]
    )
    print_table(["µs", "p50", "p99", "p99.9", "max", "empty p50", "empty p99"], rows)
    results.print()
    keys = ["minor_faults", "major_faults", "voluntary_switches", "involuntary_switches"]
    print_table(
        [
            "in the loop",
            "CPU µs a tick",
            "empty",
            "page faults",
            "major",
            "switches",
            "involuntary",
        ],
        [
            [role, _cpu(report, role), _cpu(floor, role), *(usage[key] for key in keys)]
            for role, usage in report["usage"].items()
        ],
    )
    if "transports" in report:
        results.print()
        _print_runs("latency, µs", report["transports"])
    if "compared_with" in report:
        results.print()
        saved = report["compared_with"]
        print_table(
            [
                f"µs, against the saved {saved['rate_hz']:g} Hz",
                "p50",
                "was",
                "p99",
                "was",
                "change",
            ],
            [
                [
                    name,
                    now["p50"],
                    old.get("p50"),
                    now["p99"],
                    old.get("p99"),
                    _change(now["p99"], old.get("p99")),
                ]
                for name, now in (report["stages"] | {"latency": report["latency_us"]}).items()
                if (old := (saved["stages"] | {"latency": saved["latency_us"]}).get(name))
            ],
        )
    results.print()
    host = msgspec.structs.asdict(report["host"])
    facts = {
        "missed": f"{_missed(report)}; the empty ring, {_missed(floor)}",
        "saved missed": _missed(report["compared_with"]) if "compared_with" in report else "",
        "highest rate": "",
        "host": "; ".join(f"{k.replace('_', ' ')} {v}" for k, v in host.items() if v is not None),
        "advice": "\n".join(report["advice"]),
    }
    if sweep := report.get("sweep"):
        ours, empty = cell(sweep["highest_rate_hz"]), cell(sweep["floor_highest_rate_hz"])
        facts["highest rate"] = f"{ours} Hz with under 1% missed; the empty ring, {empty} Hz"
    wrapped = {
        k: "\n".join(textwrap.fill(line, 80) for line in v.splitlines()) for k, v in facts.items()
    }
    print_facts(wrapped | {"saved": report["file"], "plot": report["plot"]})


def _print_runs(heading: str, runs: dict[str, Any]) -> None:
    rows = [[name, *_cells(run["latency_us"]), run["missed"]] for name, run in runs.items()]
    print_table([heading, "p50", "p99", "p99.9", "max", "missed"], rows)


def _cells(times: dict[str, float | None]) -> list[str | None]:
    return [None if (value := times[key]) is None else f"{value:,.1f}" for key in _COLUMNS]


def _cpu(run: dict[str, Any], role: str) -> str | None:
    usage = run["usage"].get(role)
    return f"{usage['cpu_us'] / run['ticks']:,.1f}" if usage and run["ticks"] else None


def _change(now: float | None, before: float | None) -> str | None:
    return f"{now / before - 1:+.0%}" if now and before else None


def _missed(run: dict[str, Any]) -> str:
    streak = run.get("longest_miss_streak")
    return f"{run['missed']:,} of {run['ticks']:,}" + (
        f" (at most {streak} in a row)" if streak else ""
    )
