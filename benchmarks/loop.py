"""The live loop on the paper's scenario."""

import os
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil

from benchmarks.measuring import Command, row
from hil import load_scenario
from hil.assembly.live import profiler_of
from hil.link.messages import Truth
from hil.record.reader import Record


def latency():
    """Nine pairs of 3 s flights, in turns: the median of each figure, in µs, and of the ratios."""
    scenario = load_scenario("paper", {"run.duration_s": 3})
    profiler = profiler_of(scenario, Path(), load=0, say=lambda _: None)
    pairs = [[each.monitors for each in profiler.profile()[1:]] for _ in range(9)]
    row("part", "p50", "empty ring", "ratio", "p99", "empty ring", "ratio")
    for name in pairs[0][0].histograms:
        cells = []
        for key in ("p50", "p99"):
            times = [[each.percentiles_us(name)[key] for each in pair] for pair in pairs]
            cells += map(statistics.median, zip(*((a, b, a / b) for a, b in times), strict=True))
        row(name, *cells)


def misses():
    """Missed deadlines in 60 s at 1 kHz."""
    report = Command("profile", **{"run.duration_s": 60}).result()
    row("ticks", "missed", "empty ring")
    row(report["ticks"], report["missed"], report["floor"]["missed"])


def rate():
    """Three sweeps for the highest rate with under 1% missed, and CPU µs a tick at 4 kHz."""
    row("loop, Hz", "empty ring, Hz", "ratio", "loop, µs", "empty ring, µs")
    for _ in range(3):
        settings = {"run.duration_s": 5, "run.rate_hz": 4000}
        report = Command("profile", "--sweep", **settings).result()
        ours, floor = (report["sweep"][f"{prefix}highest_rate_hz"] for prefix in ("", "floor_"))
        cpu_us = [
            sum(usage["cpu_us"] for usage in run["usage"].values()) / run["ticks"]
            for run in (report, report["floor"])
        ]
        row(ours, floor, ours and floor and ours / floor, *cpu_us)


def startup():
    """Seconds from the command to the first tick."""
    times = []
    for _ in range(6):
        began = time.perf_counter()
        command = Command(
            "run",
            env=os.environ | {"HIL_CACHE_DIR": str(Path("cache").absolute())},
            **{"run.duration_s": 0.01},
        )
        command.pids()
        times.append(time.perf_counter() - began)
        command.result()
    row("cold", "warm")
    row(times[0], statistics.median(times[1:]))


def rejoin():
    """Kill a relay within the first second of a 10 s flight, 20 times each, two runs at a time."""

    def fly(role, seed):
        command = Command("run", **{"run.seed": seed, "run.duration_s": 10})
        victim = psutil.Process(command.pids()[role])
        time.sleep(0.04 * seed)
        victim.kill()
        summary = command.result()
        times = {e["kind"]: e["time_s"] for e in reversed(summary["events"])}
        resumed = [
            e["time_s"]
            for e in summary["events"]
            if e["kind"] == "resumed" and e["time_s"] > times["failsafe"]
        ]
        lost_s = times["failsafe"] - 0.005
        truth = next(t for t in Record(summary["record"]).messages(Truth) if t.time_s >= lost_s)
        return (
            summary["outcome"] == "recovered",
            resumed[0] - lost_s if resumed else float("inf"),
            truth.state[0],
        )

    Command("run", **{"run.duration_s": 0.01}).result()
    row("killed", "recovered", "rejoin median, s", "longest, s", "lowest alpha at a kill, rad")
    with ThreadPoolExecutor(2) as pool:
        for role in ("estimator", "controller"):
            recovered, gaps, alphas = zip(*pool.map(fly, [role] * 20, range(20)), strict=True)
            row(role, f"{sum(recovered)} of 20", statistics.median(gaps), max(gaps), min(alphas))


def soak():
    """Resident MB of each process near the end of a flight, and the latency's p99."""
    row("minutes", "plant", "estimator", "controller", "supervisor", "p99, µs", "missed")
    for minutes in (1, 10):
        command = Command("run", **{"run.duration_s": 60 * minutes})
        processes = [*map(psutil.Process, command.pids().values()), command.process]
        while float(command.says(r"([\d.]+) s  ")[1]) < 60 * minutes - 5:
            pass
        sizes = [process.memory_info().rss / 1e6 for process in processes]
        summary = command.result()
        row(minutes, *sizes, summary["latency_us"]["p99"], summary["missed"])


BENCHMARKS = (latency, misses, rate, startup, rejoin, soak)
