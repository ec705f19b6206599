from .assembly.offline import simulate as simulate
from .assembly.offline import simulate_scenario as simulate_scenario
from .scenario.loading import load_scenario as load_scenario
from .studies.trajectory import Trajectory as Trajectory
