"""JSBSim's library in a process of our own. It opens no port, and talks to the plant alone.

Its frames are those of the stock program, with the same script.
"""

import json
import socket
import sys
import time
from contextlib import suppress
from typing import Any


def fly(
    root: str, script: str, to: list[str], outputs: list[str], inputs: list[str], pace: str
) -> None:
    """`pace` is the rate in Hz, and then "lockstep" to wait for each command."""
    import jsbsim

    period_s, is_lockstep = 1 / float(pace.split()[0]), pace.endswith("lockstep")
    fdm = jsbsim.FGFDMExec(root, None)
    fdm.set_output_path(".")
    fdm.set_dt(period_s)
    fdm.disable_input()  # some stock aircraft would listen on every interface
    fdm.load_script(script, period_s, "")
    fdm.disable_output()
    fdm.run_ic()
    _first_step(fdm)
    family, *_, address = socket.getaddrinfo(to[0].strip("[]"), to[1], type=socket.SOCK_DGRAM)[0]
    with socket.socket(family, socket.SOCK_DGRAM) as link:
        link.connect(address)  # so that no one else's datagram is taken
        link.setblocking(is_lockstep)
        due = time.monotonic()
        while True:
            stamp = f"{fdm.get_sim_time():.15g}"
            link.send(",".join([stamp, *(f"{fdm[name]:.15g}" for name in outputs)]).encode())
            if not is_lockstep:  # after a stall it carries on, with no burst
                due = max(due + period_s, time.monotonic() + period_s / 2)
                time.sleep(max(0, due - time.monotonic()))
            answered = None
            with suppress(BlockingIOError):  # the newest command wins
                while answered != stamp:
                    answered, *values = link.recv(4096).decode().split(",")
                    for name, value in zip(inputs, values, strict=True):
                        fdm[name] = float(value)
            if not fdm.run():
                return


def _first_step(fdm: Any) -> None:
    """As the stock program does when it is resumed, run the systems once more on the same state."""
    fdm.run()
    time_s, motion = fdm.get_sim_time(), "simulation/models/FGPropagate/enabled"
    if fdm.get_property_manager().hasNode(motion):
        fdm[motion] = 0
        fdm.run()
        fdm[motion] = 1
        fdm.set_sim_time(time_s)


if __name__ == "__main__":
    fly(*json.loads(sys.argv[1]))
