"""Block types, one family a file: physical data in, an LFT with ports out."""

import importlib
import pkgutil

# Defining a block class registers its type, so a new file here needs no other change.
for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
