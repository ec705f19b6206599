"""All that a program may rely on, as lines of text. `released.txt` holds those already promised.

After adding to the product, run this file to promise the additions too.
"""

import inspect
import os
import re
import tempfile
from contextlib import chdir
from pathlib import Path

import msgpack
from harness import HIL, ROOT, WITHOUT_LINUX, hil, once, sets
from mcap.reader import make_reader
from typer.main import get_command

import controller
import estimator
import hil as hil_package
import plant_sim
from hil.cli import app

PROMISED = Path(__file__).with_name("released.txt")
RECORD = ROOT / "tests/released/format-1/actuator.mcap"
SHORT = sets(run__duration_s=0.3)
JSON_COMMANDS = {
    "run": ["actuator", "--lockstep", *SHORT],
    "design": ["actuator", *SHORT],
    "propagate": ["actuator", *SHORT, *sets(propagate__samples=2)],
    "paper": [],
    "campaign": ["actuator", "--runs", 2, *SHORT],
    "profile": ["actuator", "--transports", "--compare", RECORD.with_name("profile.json"), *SHORT],
    "replay": [RECORD],
    "report": [RECORD, "--out", "page.html"],
    "export": [RECORD, "--out", "table.csv"],
    "init": [],
    "identify": ["jsbsim", "t38", "--speed", "500 ft/s"],
}
_NEED_LINUX = ("run", "profile", "identify")
# Whether these have entries depends on the flight, or on the host's load.
_TALLIES = ("event_counts", "dropped", "events")


def flags():
    group = get_command(app)
    for name, command in {"": group, **group.commands}.items():
        for position, each in enumerate(command.params):
            is_option = each.param_type_name == "option"
            for flag in each.opts if is_option else [f"argument {position}"]:
                default = "required" if each.required else f"default {each.default}"
                kind = "switch" if getattr(each, "is_flag", False) else "value"
                yield f"hil {name} {flag}: {kind}, {default}"


def signatures():
    page = (ROOT / "docs/python.md").read_text()
    for package in (plant_sim, estimator, controller, hil_package):
        for name in package.__all__:
            place, exported = f"{package.__name__}.{name}", getattr(package, name)
            yield place
            yield from _arguments(place, exported)
            row = re.search(rf"^\| `{place}\b.*?\|(.*)", page, re.MULTILINE)[1]
            for member in ("__call__", *re.findall(r"`(\w+)\(", row)):
                if inspect.isclass(exported) and member in vars(exported):
                    yield from _arguments(f"{place}.{member}", getattr(exported, member))


def _arguments(place, function):
    if inspect.isclass(function) and issubclass(function, Exception):
        yield f"{place} is a {function.__base__.__name__}"
        return
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if each.kind is each.KEYWORD_ONLY else f"position {position}"
        default = "a function" if inspect.isfunction(each.default) else repr(each.default)
        default = "required" if each.default is each.empty else f"default {default}"
        yield f"{place}({each.name}): {where}, {default}"


def settings():
    """The reference is generated from the schema, and another test holds it current."""
    for line in (ROOT / "docs/settings.md").read_text().splitlines():
        if line.startswith("## "):
            section = line.strip("# `")
        elif row := re.match(r"\| `(\w+)` \| (.*?) \|(.*)", line):
            yield f"setting {section} {row[1]}: {row[2].strip('`') or 'optional'}"
            for choice in re.findall("`(.*?)`", row[3].partition("One of")[2]):
                yield f"setting {section} {row[1]} = {choice}"


def json_keys(command):
    program = HIL if command in _NEED_LINUX else WITHOUT_LINUX
    if command in ("paper", "identify"):  # slow, and wanted by other tests too
        result, _ = once(command, *JSON_COMMANDS[command], program=program)
    else:
        result = hil(command, *JSON_COMMANDS[command], "--json", program=program)
    assert result.status == 0 or command in ("run", "replay"), result.stderr
    assert "Warning" not in result.stderr
    report = result.json
    yield from _keys(f"hil {command} --json ", report)
    if command == "run":
        with Path(report["record"]).open("rb") as file:
            for _, channel, message in make_reader(file).iter_messages():
                if channel.topic != "/event":
                    keys = _keys(f"{channel.topic} ", msgpack.unpackb(message.data))
                    yield from (f"hil run --json record {key}" for key in keys)


def _keys(place, value):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{place}.{key}"
            yield from () if key in _TALLIES else _keys(f"{place}.{key}", inner)
    elif isinstance(value, list):
        for inner in value:
            yield from _keys(f"{place}[]", inner)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        os.environ["HIL_TEST_FLIGHTS"] = scratch
        keys = [key for command in JSON_COMMANDS for key in json_keys(command)]
    before = PROMISED.read_text().splitlines() if PROMISED.exists() else []
    lines = {*before, *flags(), *signatures(), *settings(), *keys}
    PROMISED.write_text("".join(f"{line}\n" for line in sorted(lines)))
