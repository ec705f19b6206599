from .analysis.propagation import Moments as Moments
from .analysis.propagation import propagate as propagate
from .flight.controller import Controller as Controller
from .law import Law as Law
from .law import load_law as load_law
from .synthesis.design import design as design
