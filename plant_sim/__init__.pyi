from .algebra.series import Series as Series
from .chaos.basis import ChaosBasis as ChaosBasis
from .errors import InputError as InputError
from .model.model import Model as Model
from .model.model import load_model as load_model
