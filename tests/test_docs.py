"""The examples in the README and the manual run as written, and their links lead somewhere."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import sdtlib as sdt

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md"]
PAGES += sorted(page for page in (ROOT / "docs").rglob("*.md") if "_build" not in page.parts)

pytestmark = [
    pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix()),
    pytest.mark.filterwarnings("ignore::sdtlib.ModelWarning"),
]


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def test_examples_run_in_order(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    for text in examples(page, "yaml"):
        if re.search(r"^format:.*^blocks:", text, re.DOTALL | re.MULTILINE):
            (tmp_path / "models" / "example.yaml").write_text(text, encoding="utf-8")
            assert sdt.load("models/example.yaml").blocks
    (tmp_path / "examples.py").write_text("\n".join(examples(page, "python")), encoding="utf-8")
    runpy.run_path("examples.py")


def test_links_lead_to_files(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_commands_run(page, tmp_path, monkeypatch, command):
    """The benchmark satellite takes a minute, and is run by test_satellite.py."""
    monkeypatch.chdir(tmp_path)
    for line in "".join(examples(page, "sh")).replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line, comments=True) or [""]
        if program == "sdtlib" and arguments[:2] != ["run", "flexible_satellite"]:
            assert command(*arguments)[0] == 0, line
