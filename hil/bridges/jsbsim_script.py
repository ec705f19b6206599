"""The run script that makes a stock JSBSim aircraft talk to us."""

import importlib.util
import json
import math
import re
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from hil.bridges.bridge import Address
from plant_sim.errors import InputError, require_known
from plant_sim.files.units import FOOT

ALPHA, THETA = "aero/alpha-rad", "attitude/theta-rad"


def jsbsim_root() -> Path:
    spec = importlib.util.find_spec("jsbsim")
    if spec is None or spec.origin is None:
        raise InputError("JSBSim is not installed; in the checkout, run: pip install '.[jsbsim]'")
    return Path(spec.origin).parent


def find_aircraft(place: str, name: str) -> str:
    """The aircraft's name as JSBSim spells it."""
    folders = sorted((jsbsim_root() / "aircraft").iterdir())
    known = [folder.name for folder in folders if (folder / f"{folder.name}.xml").exists()]
    name = {each.lower(): each for each in known}.get(name.lower(), name)
    require_known(place, "JSBSim aircraft", [name], known)
    return name


def silent_jsbsim() -> Any:
    """The library, in this process."""
    jsbsim_root()
    import jsbsim

    class Silence(jsbsim.FGLogger):  # type: ignore[misc]
        pass

    jsbsim.set_logger(Silence())
    return jsbsim


def check_properties(aircraft: str, places: dict[str, str]) -> None:
    """JSBSim would create a misspelt property, and ignore it. `places` is by the name."""
    with tempfile.TemporaryDirectory() as scratch:
        fdm = silent_jsbsim().FGFDMExec(str(jsbsim_root()))
        fdm.set_output_path(scratch)
        with suppress(Exception):  # its own process will say why
            fdm.load_model(aircraft)
        known = [line.split()[0] for line in fdm.get_property_catalog()]
        unknown = [name for name in places if not fdm.get_property_manager().hasNode(name)]
    files = (jsbsim_root() / "aircraft" / aircraft).rglob("*.xml")
    text = " ".join(file.read_text(errors="replace") for file in files) if unknown else ""
    for name in unknown:  # an aircraft may read one that it leaves to a script to make
        if not re.search(rf"[>\s-]{re.escape(name)}[<\s]", text):
            require_known(places[name], f"property of {aircraft}", [name], known)


@dataclass(frozen=True)
class Script:
    aircraft: str
    speed_m_s: float
    altitude_m: float
    start: dict[str, float]  # by JSBSim's property
    properties: dict[str, float]
    readings: list[str]
    inputs: list[str]
    rate_hz: float
    end_s: float
    lockstep: bool

    def for_our_process(self, folder: Path, frames_to: Address) -> list[str]:
        """Write the script, with no socket in it. Return the command that flies it."""
        _save(self._run_script(folder), path := folder / "script.xml")
        pace = f"{self.rate_hz:.17g}" + " lockstep" * self.lockstep
        signals = self.readings + self.inputs, self.inputs
        job = str(jsbsim_root()), str(path), frames_to, *signals, pace
        return [sys.executable, "-P", "-m", "hil.bridges.jsbsim_process", json.dumps(job)]

    def for_the_stock_program(self, folder: Path, frames_to: Address, port: int) -> list[str]:
        """Write the script. Return the command for the user to run."""
        folder, rate = folder.absolute(), f"{self.rate_hz:.17g}"
        root = self._run_script(folder)
        if self.lockstep:
            SubElement(root, "input", port=str(port), action="BLOCKING_INPUT")
        else:
            commands = SubElement(root, "input", type="QTJSBSIM", port=str(port), rate=rate)
            for name in self.inputs:
                SubElement(commands, "property").text = name
        where = {"name": frames_to[0], "port": str(frames_to[1]), "rate": rate}
        frames = SubElement(root, "output", where, type="SOCKET", protocol="UDP", precision="15")
        for name in self.readings + self.inputs:
            SubElement(frames, "property").text = name
        _save(root, folder / "script.xml")
        return [
            *(sys.executable, "-P", "-m", "jsbsim.script", f"--root={jsbsim_root()}"),
            *(f"--script={folder / 'script.xml'}", f"--outputpath={folder}"),
            # The script's own dt is ignored.
            *(f"--simulation-rate={rate}", "--nohighlight"),
            "--suspend" if self.lockstep else "--realtime",
        ]

    def _run_script(self, folder: Path) -> Element:
        _save(self._initial_conditions(), folder / "start.xml")
        root = Element("runscript", name="gpc-hil")
        SubElement(root, "use", aircraft=self.aircraft, initialize=str(folder / "start.xml"))
        run = SubElement(root, "run", start="0", end=repr(self.end_s), dt=repr(1 / self.rate_hz))
        for name, value in self.properties.items():
            SubElement(run, "property", value=repr(value)).text = name
        return root

    def _initial_conditions(self) -> Element:
        """By body velocities: given an airspeed and an angle of attack, JSBSim moves theta."""
        alpha, speed = self.start.get(ALPHA, 0.0), self.speed_m_s / FOOT
        root = Element("initialize", name="start")
        for tag, unit, value in (
            ("ubody", "FT/SEC", speed * math.cos(alpha)),
            ("wbody", "FT/SEC", speed * math.sin(alpha)),
            ("theta", "RAD", self.start.get(THETA, 0.0)),
            ("altitude", "FT", self.altitude_m / FOOT),
        ):
            SubElement(root, tag, unit=unit).text = repr(value)
        SubElement(root, "running").text = "-1"
        return root


def _save(root: Element, path: Path) -> None:
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, "utf-8", xml_declaration=True)
