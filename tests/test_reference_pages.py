import runpy
from pathlib import Path

from sdtlib.blocks.base import BLOCK_TYPES


def test_the_reference_pages_are_current():
    pages = runpy.run_path(str(Path(__file__).parent.parent / "tools" / "reference_pages.py"))["pages"]()
    for path, content in pages.items():
        assert path.read_text(encoding="utf-8") == content, "run python tools/reference_pages.py"


def test_every_block_type_states_its_repetitions_and_describes_its_keys():
    for kind in BLOCK_TYPES.values():
        if kind.__module__.startswith("sdtlib."):
            assert "Repetitions:" in kind.__doc__, kind
            assert all(field.description for field in kind.model_fields.values()), kind
