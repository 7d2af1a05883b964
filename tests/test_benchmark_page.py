"""The page of benchmarks holds what its scripts print."""

import runpy
from pathlib import Path
from types import SimpleNamespace

ROOT = Path(__file__).parent.parent
page = SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks" / "page.py")))


def test_an_output_replaces_only_its_own_part():
    old = "<!-- output of: python a.py -->\nold\n<!-- end -->\ntext\n<!-- output of: python a.py -x -->\n<!-- end -->\n"
    table = page.with_output(old, "a.py", "| \\1 |\n")
    assert table == old.replace("\nold\n", "\n\n| \\1 |\n\n")
    assert page.with_output(table, "a.py -x", "3 s\n") == table.replace("-x -->\n", "-x -->\n\n```text\n3 s\n```\n\n")


def test_every_part_names_a_script_and_has_its_output():
    places = list(page.PLACE.finditer(page.PAGE.read_text(encoding="utf-8")))
    assert places
    for place in places:
        assert (ROOT / place[1].split()[0]).exists()
        assert place[0].count("\n") > 3, place[1]
