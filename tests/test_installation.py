"""The package works away from the checkout, with its models and its catalogue."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
USE = """
import json, sdtlib as sdt
print(json.dumps([sdt.__file__, sdt.load("flexible_satellite").mass_properties().mass, sdt.load("telescope").name]))
"""


def pip(*arguments):
    options = "--quiet", "--no-deps", "--no-build-isolation", "--no-index"
    subprocess.run([sys.executable, "-m", "pip", *map(str, arguments), *options], check=True, capture_output=True)


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_installed_copy_finds_its_data(tmp_path, way):
    if way == "wheel":
        pip("wheel", ROOT, "--wheel-dir", tmp_path)
    elif not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout")
    source = next(tmp_path.glob("*.whl")) if way == "wheel" else f"git+{ROOT.as_uri()}"
    pip("install", source, "--target", tmp_path / "site", "--no-compile")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    used = subprocess.run([sys.executable, "-c", USE], cwd=tmp_path, env=environment, check=True, capture_output=True)
    file, mass, name = json.loads(used.stdout)
    assert Path(file).is_relative_to(tmp_path)
    assert mass == pytest.approx(1086)
    assert name.startswith("Telescope")
