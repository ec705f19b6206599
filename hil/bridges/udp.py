"""Any simulator or rig: one ASCII line in, and one back to its sender."""

from hil.bridges.bridge import Bridge, Frame, format_line


class UdpBridge(Bridge):
    def command(self, frame: Frame, values: list[float]) -> None:
        self.send(format_line(frame.stamp, values), frame.sender)
