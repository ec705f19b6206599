from .reference import FilterpyUkf as FilterpyUkf
from .ukf import Ukf as Ukf
