from .scenario.loading import load_scenario as load_scenario
from .studies.simulation import Trajectory as Trajectory
from .studies.simulation import simulate as simulate
from .studies.simulation import simulate_scenario as simulate_scenario
