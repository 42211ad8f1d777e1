"""Open-path FTIR gas monitoring without a background spectrum.

The names in __init__.pyi are the public API. Each is imported on first use, since nodes are small.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
