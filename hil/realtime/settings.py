"""The [realtime] section of a scenario."""

from typing import Annotated

from pydantic import Field

from plant_sim.files.schema import Section, Switch, Whole


class RealtimeSettings(Section):
    pin: Switch = True
    """Run the three nodes on one core."""
    core: Annotated[Whole, Field(ge=0)] | None = None
    """That core. Default: the last one that no other run holds."""
    keep_awake: Switch = True
    """Spin on that core at idle priority, so that it never sleeps. It costs the core's power."""
    fifo: Switch = True
    """Ask for SCHED_FIFO."""
    priority: Annotated[Whole, Field(ge=4, le=99)] = 40
    """The FIFO priority of the sockets' threads. The three loops take the three below it."""
