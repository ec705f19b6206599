"""A process that spins: at idle priority to keep a core awake, or normally as background load.

Waking an idle core costs more than a whole tick's arithmetic.
"""

import os
import sys
from contextlib import suppress

from hil.realtime.placement import die_with_parent


def spin(parent: int, core: int, is_idle: bool) -> None:
    die_with_parent()
    with suppress(OSError, AttributeError):  # the nodes give the warning
        os.sched_setaffinity(0, {core})
        if is_idle:
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
        while os.getppid() == parent:
            for _ in range(1_000_000):
                pass


if __name__ == "__main__":
    spin(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3] == "idle")
