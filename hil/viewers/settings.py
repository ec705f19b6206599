"""The [view] section of a scenario."""

from typing import Literal

from pydantic import Field

from hil.link.settings import Address
from plant_sim.files.schema import NonNegative, Section


class ViewSettings(Section):
    units: dict[str, str] = Field(default_factory=dict)
    """The unit in which to show a quantity. Default: the model's, or the one it was typed in."""
    plotjuggler: Address | None = None
    """Publish named values here, for PlotJuggler's ZeroMQ subscriber (msgpack)."""
    flightgear: Address | None = None
    """Send the flight to FlightGear's native-fdm input here."""
    fdm_version: Literal[24, 25] = 24
    """The packet's version. FlightGear's releases read 24: 25 was withdrawn."""
    attitude: dict[str, str] = Field(default_factory=lambda: {"alpha": "alpha", "pitch": "theta"})
    """The state that gives each of FlightGear's roll, pitch, heading, alpha and beta."""
    speed_m_s: NonNegative = 150.0
    """The speed at which the picture moves."""
