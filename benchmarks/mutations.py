"""Breaks the trusted code in one place at a time, and sees whether its tests notice.

    python benchmarks/mutations.py [PART OF A FILE'S NAME ...]

A mutant leaves out one rounding term, or one condition of a test that rejects a certificate. It is made in a copy of
the package, on which tests/numerics and tests/certificate are run. The exit status is 1 if a mutant passes them.

The calls of `upward` and `downward` are not left out one by one: each covers the rounding of a radius, which is 1e-16
of a term that is itself a bound with room to spare. Their definitions are mutated instead.
"""

import ast
import copy
import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import loky

ROOT = Path(__file__).parent.parent
PROVING = ("enclosure", "accurate", "positivity", "stability", "modal", "resolvent", "bands", "norm_bounds", "exact")
PROVING += ("polynomials", "exponential", "cycle", "damping")
"""The other files of `numerics` only estimate, and no proof rests on them."""
FILES = [
    *(ROOT / "sdtlib" / "numerics" / f"{name}.py" for name in PROVING),
    *sorted((ROOT / "sdtlib" / "certificate").rglob("*.py")),
]
ROUNDING = re.compile(
    r"EPSILON|UNDERFLOW|ROUNDING|_WIDENING|product_rounding|radius\b|remainder|echoes|truncation|upper_product|"
    r"magnitude|errors\b|slack|spreads|\bown\b|\bloss\b|\bshift\b|error\b|\bexcess\b|\brounding\b"
)
TESTS = re.compile(r"is_positive|array_equal\(d")
ESTIMATES = {"_examine": "noise", "separating_basis": "", "point": "", "_halved": "", "gain_bounds": "squares"}
ESTIMATES |= {"images": "", "whole_turns": "", "_direct_inputs": "", "_cayley": ""}
"""Functions, or variables in them, that only guide a proof, or in which a radius is no rounding term."""
SECONDS = 300
"""Several times what the tests take. A mutant that makes them run longer counts as noticed, and is listed."""


def without(node):
    """Yield what a node becomes when one rounding term or one condition is left out."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        for term, rest in ((node.right, node.left), (node.left, node.right)):
            is_sum = isinstance(term, ast.BinOp) and isinstance(term.op, ast.Add | ast.Sub)
            can_go = term is node.right or isinstance(node.op, ast.Add)
            if can_go and not is_sum and ROUNDING.search(text := ast.unparse(term)) and "box.radius" not in text:
                yield rest
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        if node.func.attr == "widened":
            yield node.func.value
        elif node.func.attr == "rounded":
            yield ast.Call(node.func.value, node.args[:1], [])
        elif node.func.attr == "nextafter":
            yield node.args[0]
    elif isinstance(node, ast.Call) and ast.unparse(node.func) == "Enclosure" and len(node.args) == 2:
        yield ast.Call(node.func, node.args[:1], [])
    elif isinstance(node, ast.AugAssign) and isinstance(node.op, ast.Add) and ROUNDING.search(ast.unparse(node)):
        yield ast.Pass()
    elif isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And) and TESTS.search(ast.unparse(node)):
        for dropped in node.values:
            yield ast.BoolOp(node.op, [ast.Constant(True), *(value for value in node.values if value is not dropped)])
    elif isinstance(node, ast.If) and isinstance(node.body[-1], ast.Raise):
        is_either = isinstance(node.test, ast.BoolOp) and isinstance(node.test.op, ast.Or)
        conditions = node.test.values if is_either else [node.test]
        for dropped in conditions:
            rest = [ast.Constant(False), *(condition for condition in conditions if condition is not dropped)]
            yield ast.If(ast.BoolOp(ast.Or(), rest) if len(rest) > 1 else rest[0], node.body, node.orelse)
    elif isinstance(node, ast.Expr) and re.match(r"(\S*\.)?_?(check|require)\w*\(", ast.unparse(node).split(").")[-1]):
        yield ast.Pass()


def guiding_lines(tree):
    lines = set()
    for function in ast.walk(tree):
        if isinstance(function, ast.FunctionDef) and function.name in ESTIMATES:
            variable = ESTIMATES[function.name]
            parts = [s for s in function.body if ast.unparse(s).startswith(f"{variable} =")] if variable else [function]
            lines |= {line for part in parts for line in range(part.lineno, part.end_lineno + 1)}
    return lines


class Swap(ast.NodeTransformer):
    def __init__(self, old, new):
        self.old, self.new = old, new

    def visit(self, node):
        return self.new if node is self.old else self.generic_visit(node)


def mutants(path):
    """Yield a description and the source of each mutant of a file."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    skipped = guiding_lines(tree)
    for node in ast.walk(tree):
        for new in without(node) if getattr(node, "lineno", 0) not in skipped else ():
            changed, old_copy, new_copy = copy.deepcopy((tree, node, new))
            before, after = (ast.unparse(getattr(each, "test", each)) for each in (node, new))
            source = ast.unparse(ast.fix_missing_locations(Swap(old_copy, new_copy).visit(changed)))
            yield f"{path.relative_to(ROOT).as_posix()}:{node.lineno}: {before}  ->  {after}", source


def passes(path, source):
    """Whether the tests pass with this source in the place of a file. Those of the same name run first."""
    with tempfile.TemporaryDirectory() as folder:
        for name in ("sdtlib", "tests", "blocks", "models"):
            shutil.copytree(ROOT / name, Path(folder, name))
        shutil.copy(ROOT / "pyproject.toml", folder)
        Path(folder, path.relative_to(ROOT)).write_text(source, encoding="utf-8")
        tests = [
            test for layer in ("numerics", "certificate") for test in Path(folder, "tests", layer).glob("test_*.py")
        ]
        tests.sort(key=lambda test: (test.stem[5:] not in (*path.parts, path.stem), test.parent.name not in path.parts))
        command = [sys.executable, "-m", "pytest", "-x", "-q", "-p", "no:xdist", *tests]
        try:
            done = subprocess.run(
                command, cwd=folder, env=os.environ | {"PYTHONPATH": folder}, capture_output=True, timeout=SECONDS
            )
        except subprocess.TimeoutExpired:
            print(f"a mutant of {path.name} made the tests run for over {SECONDS} s", flush=True)
            return False
        return done.returncode == 0


def main(*names):
    if not passes(FILES[0], FILES[0].read_text(encoding="utf-8")):
        sys.exit("the tests fail with no mutation")
    chosen = [path for path in FILES if any(name in path.as_posix() for name in names or [""])]
    every = [(path, *mutant) for path in chosen for mutant in mutants(path)]
    with ThreadPoolExecutor(loky.cpu_count()) as pool:
        outcomes = pool.map(lambda mutant: passes(mutant[0], mutant[2]), every)
        survivors = 0
        for (_, description, _), has_passed in zip(every, outcomes, strict=True):
            if has_passed:
                survivors += 1
                print("not noticed:", description, flush=True)
    print(f"{len(every) - survivors} of {len(every)} mutants fail a test")
    return int(survivors > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
