"""Running it: scenarios, processes, records, studies and the command line."""

import lazy_loader

# The stub lists the exports. They load on first use, so a node imports only what its loop needs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
