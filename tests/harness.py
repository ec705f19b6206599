"""Runs the real `hil` command, and waits on what it says."""

import json
import os
import queue
import re
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path

import psutil
from filelock import FileLock

from hil.assembly.recorded import recorded_scenario, replay_with
from hil.record.reader import Record
from hil.scenario.template import toml_value
from plant_sim.files.storage import digest

ROOT = Path(__file__).parent.parent
HIL = (sys.executable, "-P", "-m", "hil")
RUN = (*HIL, "run", "--no-plot")  # drawing is a third of a short flight's time
PATIENCE_S = 200
WITHOUT_LINUX = (sys.executable, "-P", ROOT / "tests/without_linux.py")


def sets(**settings):
    """run__seed=1 becomes --set run.seed=1."""
    return [
        word
        for key, value in settings.items()
        for word in ("--set", f"{key.replace('__', '.')}={toml_value(value)}")
    ]


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@dataclass
class Result:
    status: int
    stdout: str
    stderr: str

    def __post_init__(self):
        assert "Traceback" not in self.stderr, self.stderr

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not strict JSON")

        assert self.stdout, self.stderr
        return json.loads(self.stdout, parse_constant=refuse)


def hil(*arguments, program=HIL, prefix=(), env=None, **settings):
    command = [*prefix, *program, *map(str, arguments), *sets(**settings)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, env=env)
    return Result(done.returncode, done.stdout, done.stderr)


def fly(scenario="paper", *, plot=False, **settings):
    return hil("run", scenario, "--lockstep", "--json", *["--no-plot"] * (not plot), **settings)


def once(*arguments, program=HIL):
    """A command that succeeds. All tests, in all workers, share its result and its directory."""
    directory = Path(os.environ["HIL_TEST_FLIGHTS"], digest([*map(str, arguments)]))
    with FileLock(directory / "lock"), chdir(directory):
        if not (saved := directory / "result.json").exists():
            result = hil(*arguments, "--json", program=program)
            assert result.status == 0, result.stderr
            saved.write_text(json.dumps(vars(result)))
    return Result(**json.loads(saved.read_text())), directory


def flown_once(scenario, **settings):
    """The summary of a flight that recovers."""
    return once("run", scenario, "--lockstep", "--no-plot", *sets(**settings))[0].json


def replayed(path):
    """What `hil replay` finds, without the second that it takes to start."""
    record = Record(path)
    return replay_with(recorded_scenario(record), record, lambda *_: None)


class Running:
    """A program in the background."""

    def __init__(self, *command, **options):
        self._stdout = tempfile.TemporaryFile("w+")  # noqa: SIM115
        self.process = subprocess.Popen(
            [*map(str, command)], stdout=self._stdout, stderr=subprocess.PIPE, text=True, **options
        )
        self._lines, self._unread = [], queue.Queue()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        for line in self.process.stderr:
            self._lines.append(line)
            self._unread.put(line)
        self._unread.put(None)

    def says(self, pattern):
        """Wait for the next line of stderr that matches."""
        while (line := self._unread.get(timeout=PATIENCE_S)) is not None:
            if match := re.search(pattern, line):
                return match
        raise AssertionError(f"it ended without saying {pattern!r}:\n{''.join(self._lines)}")

    def nodes(self):
        """Wait for the flight to start. Return its processes by role."""
        line = self.says("flying .*")[0]
        return {
            role: psutil.Process(int(pid)) for role, pid in re.findall(r"(\w+) pid (\d+)", line)
        }

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def result(self):
        self.process.wait(PATIENCE_S)
        self._reader.join(PATIENCE_S)
        self._stdout.seek(0)
        return Result(self.process.returncode, self._stdout.read(), "".join(self._lines))

    def end(self):
        if self.process.poll() is None:
            for process in [*self.children(), self.process]:
                try:
                    process.kill()
                except psutil.NoSuchProcess:
                    continue
        self.process.wait()
        self._stdout.close()


def assert_all_gone(processes):
    """An orphan stays a zombie where nothing reaps it, and that is gone enough."""

    def is_alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    assert processes
    for _ in range(100):
        if not (processes := list(filter(is_alive, processes))):
            return
        psutil.wait_procs(processes, timeout=0.2)
    raise AssertionError(f"left behind: {[process.cmdline() for process in processes]}")
