"""The settings of external simulators."""

from plant_sim.files import Section


class SimulatorSettings(Section):
    pass
