import ast
import subprocess
import sys
from pathlib import Path

import networkx as nx

PACKAGE = Path(__file__).parent.parent / "sdtlib"
LAYERS = [
    "version",
    "common",
    "numerics",
    "lft",
    "certificate",
    "sdp",
    "bounding",
    "analysis",
    "pointing",
    "approximation",
    "synthesis",
    "blocks",
    "diagram",
    "simulation",
    "requirements",
    "study",
    "io",
    "examples",
    "checking",
    "report",
    "cli",
    "__main__",
]
ONLY = {"sdp": {"common", "numerics"}, "blocks": {"common", "numerics", "lft"}}


def imported(path):
    """Yield (True, layer) for each import from sdtlib in a file, and (False, package) for the others."""
    package = path.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((False, alias.name.partition(".")[0]) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            for alias in node.names:
                yield node.level > 0, base[0] if base else (node.module or alias.name).partition(".")[0]


def test_imports_go_one_way_and_reach_no_test_dependency():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        layer, found = path.relative_to(PACKAGE).parts[0].removesuffix(".py"), set(imported(path))
        allowed = {layer, "version", *ONLY.get(layer, LAYERS[: LAYERS.index(layer)])}
        assert {name for is_own, name in found if is_own} <= allowed, path
        assert not {name for _, name in found} & {"slycot", "dkpy", "cvxpy", "mujoco", "pickle"}, path


def test_the_trusted_code_loads_no_solver_search_or_analysis():
    names = [
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in PACKAGE.glob("certificate/**/*.py")
    ]
    code = f"import sys, {', '.join(names)}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "sdtlib.numerics.bands" in loaded
    layers = {name.split(".")[1] for name in loaded if name.startswith("sdtlib.")}
    assert layers == {"version", "common", "numerics", "lft", "certificate"}
    assert not {"clarabel", "cvxpy", "scipy.optimize"} & set(loaded)


def test_no_files_import_each_other_in_a_circle():
    graph = nx.DiGraph()
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                graph.add_edges_from(
                    (path.with_suffix(""), end) for end in [base, *(base / a.name for a in node.names)]
                )
    assert [group for group in nx.strongly_connected_components(graph) if len(group) > 1] == []
