"""Timing side by side, running the command, and printing rows of a Markdown table."""

import json
import re
import statistics
import subprocess
import sys
import tempfile
import timeit

import psutil

from hil.reports.terminal import cell
from hil.scenario.template import toml_value


def row(*cells):
    print("| " + " | ".join(map(cell, cells)) + " |", flush=True)


def side_by_side(*functions, rounds=9, seconds=0.1):
    """The median µs a call. The functions take turns, so that a drifting host affects all."""
    for function in functions:
        function()
    counts = [max(1, int(3 * seconds / timeit.timeit(f, number=3))) for f in functions]
    times = [
        [timeit.timeit(f, number=n) / n for f, n in zip(functions, counts, strict=True)]
        for _ in range(rounds)
    ]
    return [1e6 * statistics.median(column) for column in zip(*times, strict=True)]


class Command:
    """`hil ... --json`, in the background."""

    def __init__(self, *words, env=None, **settings):
        flags = [f"--set={key}={toml_value(value)}" for key, value in settings.items()]
        flags += ["--no-plot"] * (words[0] == "run")
        self._stdout = tempfile.TemporaryFile()  # noqa: SIM115
        self.process = psutil.Popen(
            [sys.executable, "-P", "-m", "hil", *map(str, words), "--json", *flags],
            stdout=self._stdout,
            stderr=subprocess.PIPE,
            text=True,
            env=env,
        )

    def says(self, pattern):
        return next(match for line in self.process.stderr if (match := re.search(pattern, line)))

    def pids(self):
        return {
            role: int(pid) for role, pid in re.findall(r"(\w+) pid (\d+)", self.says("flying.*")[0])
        }

    def result(self):
        self.process.communicate()
        self._stdout.seek(0)
        return json.load(self._stdout)
