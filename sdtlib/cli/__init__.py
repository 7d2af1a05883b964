"""The command line. Each command imports what it needs, so that help is quick."""

import importlib
import pkgutil
import sys
import traceback
import warnings
from typing import Any

from ..common.errors import ModelError, ModelWarning
from .application import BAD_INPUT, INTERNAL_ERROR, app

# Importing a module adds its commands.
for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")


def _show_warning(message: Warning | str, category: type[Warning], *details: Any, **more: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. A fault of the program has its own status, so that it is never taken for a verdict."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("default", ModelWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="sdtlib")
        except ModelError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(BAD_INPUT)
        except Exception:
            traceback.print_exc()
            sys.exit(INTERNAL_ERROR)
