"""What to do: the series solution of the HJB equation, the compiled law and its checks."""

import lazy_loader

# The stub lists the exports. They load on first use, so a node imports only what its loop needs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
