"""Model, tune and certify the attitude control of flexible spacecraft.

The public interface is listed in __init__.pyi. Its names load on first use, so that importing the package is quick.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
