import os
from pathlib import Path

import pytest

# Small dense matrices are quickest on one thread, and the tests already run in parallel.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def shared_data():
    """The folder of third-party data beside the checkout, which is not part of the project."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the third-party data in ../shared/data is absent")
    return folder


@pytest.fixture(scope="session")
def satellite():
    import sdtlib as sdt

    with pytest.warns(sdt.ModelWarning, match="triangle inequality"):
        return sdt.load("flexible_satellite")


@pytest.fixture(scope="session")
def published_gains(satellite):
    import sdtlib as sdt

    return sdt.load_values(satellite, ROOT / "models" / "values" / "published_gains.yaml")


@pytest.fixture
def command(capsys):
    """Run the command line in this process, and return its exit status, output and error output."""
    from sdtlib.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run
