import re
import runpy
from pathlib import Path

import pytest


def test_the_examples_run_in_order(tmp_path):
    text = (Path(__file__).parents[2] / "docs" / "lft.md").read_text(encoding="utf-8")
    script = tmp_path / "examples.py"
    script.write_text("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), encoding="utf-8")
    names = runpy.run_path(str(script))
    assert names["damped"].at().dcgain() == pytest.approx(1 / 12)
