"""FlightGear, through its generic protocol. The protocol file comes from the parser's channels."""

from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from hil.bridges.bridge import Bridge, Channel, Frame, format_line

PROTOCOL = "gpc-hil"
_CLOCK = Channel("time", "/sim/time/elapsed-sec")


class FlightgearBridge(Bridge):
    start_up_s = 10.0
    advice = ". FlightGear sends no faster than it draws"
    _first_time_s: float | None = None
    _is_running = False

    def parse(self, datagram: bytes) -> Frame | None:
        """Until its clock moves, FlightGear sends placeholders."""
        frame = super().parse(datagram)
        if frame and not self._is_running:
            self._is_running = self._first_time_s not in (None, frame.time_s)
            self._first_time_s = frame.time_s
        return frame if self._is_running else None

    def command(self, frame: Frame, values: list[float]) -> None:
        self.send(format_line(None, values))


def protocol_file(readings: list[Channel], inputs: list[Channel]) -> bytes:
    root = Element("PropertyList")
    generic = SubElement(root, "generic")
    for direction, channels in (("output", [_CLOCK, *readings]), ("input", inputs)):
        section = SubElement(generic, direction)
        SubElement(section, "line_separator").text = "newline"
        SubElement(section, "var_separator").text = ","
        for channel in channels:
            chunk = SubElement(section, "chunk")
            keys = {"name": channel.ours, "node": channel.theirs}
            for tag, text in (keys | {"type": "double", "format": "%.9f"}).items():
                SubElement(chunk, tag).text = text
    ElementTree.indent(root)
    return ElementTree.tostring(root, "utf-8", xml_declaration=True)  # type: ignore[no-any-return]
