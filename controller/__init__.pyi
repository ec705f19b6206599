from .feedback import Controller as Controller
from .law import Law as Law
from .law import load_law as load_law
from .propagation import Moments as Moments
from .propagation import propagate as propagate
from .synthesis import design as design
