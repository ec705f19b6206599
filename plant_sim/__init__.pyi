from .chaos import ChaosBasis as ChaosBasis
from .errors import InputError as InputError
from .model import Model as Model
from .model import load_model as load_model
from .series import Series as Series
