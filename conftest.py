"""What every test and doctest needs, wherever it is collected."""

import os
import signal

import pytest


def pytest_configure() -> None:
    """Hear Ctrl-C, which tests send, even in a background job, which is told to ignore it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_make_parametrize_id(val: object, argname: str) -> str | None:
    """Keep bytes out of ids: gzip's hold the time, and all workers must collect the same ids."""
    return argname if isinstance(val, bytes) else None


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Doctests cannot mark themselves. Those of the manual, the samplers and `ops` are slow."""
    for item in items:
        is_costly = item.path.suffix == ".md" or {"models", "_fit", "ops"} & {*item.path.parts}
        if isinstance(item, pytest.DoctestItem) and is_costly:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True, scope="session")
def _own_compile_cache(tmp_path_factory: pytest.TempPathFactory) -> None:
    """Use the compile cache as users do, but keep it out of the home folder."""
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.getbasetemp() / "cache")


@pytest.fixture(autouse=True)
def _doctest_directory(request: pytest.FixtureRequest) -> None:
    """Doctests write their files in a temporary directory."""
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
