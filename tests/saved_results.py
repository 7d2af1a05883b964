"""Saved results that a test can damage, and the second checker, which is no part of the package."""

import copy
import importlib
import io
import json
import sys
from pathlib import Path

import numpy as np
from flint import ctx

import sdtlib as sdt
from sdtlib.io.certificates import pack_certificates

ROOT = Path(__file__).parents[1]
TOOL = ROOT / "tools" / "check_certificate.py"
sys.path.append(str(TOOL.parent))
arithmetic, reading, witnesses = (
    importlib.import_module(f"checker.{name}") for name in ("arithmetic", "reading", "witnesses")
)
gains = importlib.import_module("checker.gains")
REMOVE = object()


def stored(proof):
    """Return the arrays of a file that holds one certificate, for the requirement `peak`."""
    with np.load(io.BytesIO(pack_certificates({"peak": [proof]}))) as archive:
        return dict(archive)


def second_bound(arrays):
    """Return the gain that the second checker proves from such arrays."""
    (header,) = json.loads(str(arrays["header"]))["requirements"]["peak"]
    with ctx.workprec(arithmetic.BITS), np.errstate(all="ignore"):
        return gains.prove_pieces(reading.Certificate(header, arrays), "gain")


class Saved:
    """One requirement of a result, in a form that can be changed."""

    def __init__(self, result, header, arrays, name):
        self.entry, self.certificates = copy.deepcopy((result["requirements"][name], header["requirements"].get(name)))
        self.result = result | {"requirements": {name: self.entry}}
        self.header = header | {"requirements": {name: self.certificates} if self.certificates else {}}
        prefixes = tuple(certificate["prefix"] for certificate in self.certificates or [])
        self.arrays = {key: np.array(array) for key, array in arrays.items() if key.startswith(prefixes)}
        self.prefix = prefixes[0] if prefixes else ""

    def __getitem__(self, name):
        return self.arrays[self.prefix + name]

    def change(self, target, value):
        """Set an array of the first certificate, or an item such as entry/worst/k, to a value or a function of it."""
        *path, key = [int(step) if step.isdigit() else step for step in target.split("/")]
        holder = vars(self)
        for step in path:
            holder = holder[step]
        if not path:
            holder, key = self.arrays, self.prefix + key
        if value is REMOVE:
            del holder[key]
        else:
            holder[key] = value(holder[key]) if callable(value) else value

    def with_role(self, role):
        return [certificate for certificate in self.certificates if certificate.get("role") == role]

    def remove(self, certificate):
        self.certificates.remove(certificate)
        self.arrays = {name: each for name, each in self.arrays.items() if not name.startswith(certificate["prefix"])}

    def remove_node(self, node):
        self["nodes"][np.searchsorted(np.cumsum(self["nodes"]), node, side="right")] -= 1
        for name in ("frequency", "weight", "level", "d", "g"):
            self.change(name, np.delete(self[name], node, axis=0))

    def write(self, folder):
        (folder / "result.json").write_text(json.dumps(self.result))
        np.savez(folder / "certificate.npz", header=json.dumps(self.header), **self.arrays)
        return folder


def read(folder):
    with np.load(folder / "certificate.npz") as archive:
        arrays = dict(archive)
    return json.loads((folder / "result.json").read_text()), json.loads(str(arrays.pop("header"))), arrays


def verified(model, folder):
    """Verify a model that is given as YAML, and read its saved result."""
    (folder / "model.yaml").write_text("format: 1" + model)
    sdt.save_result(folder, sdt.verify(sdt.load(folder / "model.yaml"), workers=1))
    return read(folder)


def run_checker(folder, capsys):
    capsys.readouterr()
    return importlib.import_module(TOOL.stem).main([str(folder)]), capsys.readouterr().out


def times(factor):
    return lambda value: value * factor


def with_entry(index, value):
    def change(array):
        array = array.copy()
        array[index] = value
        return array

    return change


def saved_requirements(models, tmp_path_factory, **results):
    """Return a function that gives the requirement "model.name". It verifies each of the models once."""

    def get(path):
        model, name = path.split(".")
        if model not in results:
            results[model] = verified(models[model], tmp_path_factory.mktemp(model))
        return Saved(*results[model], name)

    return get
