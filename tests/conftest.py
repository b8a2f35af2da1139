from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of public chains and peers' results beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the shared data are absent")
    return folder
