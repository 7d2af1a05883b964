"""The command line. Each command imports what it needs, so that help is quick."""

import contextlib
import importlib
import pkgutil
import sys
import traceback
import warnings
from typing import Any

from ..common.display import visible
from ..common.errors import ModelError, ModelWarning
from ..common.guard import boundary
from .application import BAD_INPUT, INTERNAL_ERROR, INTERRUPTED, VIOLATED, app
from .streams import TolerantStream

# Importing a module adds its commands.
for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")


def _show_warning(message: Warning | str, category: type[Warning], *details: Any, **more: Any) -> None:
    print(f"warning: {visible(str(message))}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Whatever goes wrong has a status of its own, so that it is never taken for a verdict."""
    output: Any = TolerantStream(sys.stdout)
    errors: Any = TolerantStream(sys.stderr)
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(errors), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("default", ModelWarning)
        warnings.showwarning = _show_warning
        status = _run(arguments)
        output.flush()
        if output.has_lost_text:
            print(f"error: cannot write to standard output: {output.failure.strerror}", file=sys.stderr)
            status = BAD_INPUT
        errors.flush()
    sys.exit(status)


def _run(arguments: list[str] | None) -> int:
    try:
        with boundary():
            app(arguments, prog_name="sdtlib")
    except SystemExit as stop:
        cause = stop.__context__
        if stop.code == VIOLATED and getattr(cause, "exit_code", None) != VIOLATED:  # Typer's own status for an abort
            traceback.print_exception(cause)
            return INTERNAL_ERROR
        return stop.code if isinstance(stop.code, int) else INTERNAL_ERROR
    except KeyboardInterrupt:
        return INTERRUPTED
    except ModelError as error:
        print(f"error: {visible(str(error))}", file=sys.stderr)
        return BAD_INPUT
    except Exception:
        traceback.print_exc()
    return INTERNAL_ERROR
