"""Model, tune and certify the attitude control of flexible spacecraft.

The public interface is listed in __init__.pyi. Its names load on first use, so that importing the package is quick.
"""

import lazy_loader

from .common import display as _display
from .version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def _notebook_html(shown: object) -> str:
    from .report.page import notebook_html

    return notebook_html(shown)


_display.Reportable.render = _notebook_html
