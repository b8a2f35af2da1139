"""The manual's command lines are true of today's program."""

import contextlib
import doctest
import io
import re
import shlex
from pathlib import Path

import pytest

from jaxclust._cli.main import main, parse

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_line_is_accepted(page):
    for line in re.findall(r"^jaxclust (.*)", "\n".join(blocks(page, "sh")), re.MULTILINE):
        assert parse(shlex.split(line, comments=True)).run


def test_the_sessions_print_what_the_page_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["demo", "--save-draws", "chain.csv", "--effort", "quick"]) == 0
    _, *steps = "".join(blocks(ROOT / "docs/commands.md", "console")).split("$ jaxclust ")
    assert len(steps) > 3
    for line, _, shown in (step.partition("\n") for step in steps):
        with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(out):
            assert main(line.split()) == 0
        printed = out.getvalue()
        assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS), printed


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
