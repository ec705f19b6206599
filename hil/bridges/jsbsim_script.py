"""The run script that makes a stock JSBSim aircraft talk to us."""

import importlib.util
import math
import sys
from dataclasses import dataclass
from pathlib import Path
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

    def write(self, folder: Path, frames_to: Address, command_port: int) -> list[str]:
        """Write the script and its initial conditions. Return the command that runs them."""
        folder = folder.absolute()
        _save(self._initial_conditions(), folder / "start.xml")
        rate = f"{self.rate_hz:.17g}"
        root = Element("runscript", name="gpc-hil")
        SubElement(root, "use", aircraft=self.aircraft, initialize=str(folder / "start.xml"))
        run = SubElement(root, "run", start="0", end=repr(self.end_s), dt=repr(1 / self.rate_hz))
        for name, value in self.properties.items():
            SubElement(run, "property", value=repr(value)).text = name
        if self.lockstep:
            SubElement(root, "input", port=str(command_port), action="BLOCKING_INPUT")
        else:
            commands = SubElement(root, "input", type="QTJSBSIM", port=str(command_port), rate=rate)
            for name in self.inputs:
                SubElement(commands, "property").text = name
        where = {"name": frames_to[0], "port": str(frames_to[1]), "rate": rate}
        frames = SubElement(root, "output", where, type="SOCKET", protocol="UDP", precision="15")
        for name in self.readings:
            SubElement(frames, "property").text = name
        _save(root, folder / "script.xml")
        return [
            *(sys.executable, "-P", "-m", "jsbsim.script", f"--root={jsbsim_root()}"),
            *(f"--script={folder / 'script.xml'}", f"--outputpath={folder}"),
            # The script's own dt is ignored.
            *(f"--simulation-rate={rate}", "--nohighlight"),
            "--suspend" if self.lockstep else "--realtime",
        ]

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
