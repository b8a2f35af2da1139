import csv
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import jaxclust as jc
from jaxclust._cli import main


class Ran(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs a line of words in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        capsys.readouterr()
        status = main(line.split())
        return Ran(status, *capsys.readouterr())

    return run


@pytest.fixture
def spawn(tmp_path, tmp_path_factory, monkeypatch):
    """Starts a real process in an empty folder, with `before` run ahead of the command."""
    monkeypatch.chdir(tmp_path)
    root = str(Path(jc.__file__).parents[1])
    cache = str(tmp_path_factory.getbasetemp() / "cache")
    started = []

    def start(line, before="", **options):
        env = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_COMP", "JAX_PERS"))}
        env |= {"PYTHONPATH": root, "XDG_CACHE_HOME": cache, **options.pop("env", {})}
        code = f"{before}\nfrom jaxclust._cli import main\nraise SystemExit(main())"
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
        started.append(
            subprocess.Popen(
                [sys.executable, "-c", code, *line.split()],
                env=env,
                text=True,
                **options,
            )
        )
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture
def chain(tmp_path):
    """The draws in chain.npy, and their truth."""
    draws, truth = jc.simulate_draws(n_draws=30, n_items=40, n_clusters=3)
    np.save(tmp_path / "chain.npy", draws)
    return draws, truth


@pytest.fixture
def table():
    def read(path):
        with open(path, newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))

    return read


@pytest.fixture
def estimated(monkeypatch):
    """The names of the losses of the calls to `estimate`."""
    calls, estimate = [], jc.estimate

    def counting(draws, loss, **options):
        calls.append(loss.name)
        return estimate(draws, loss, **options)

    monkeypatch.setattr(jc, "estimate", counting)
    return calls


@pytest.fixture
def stopped_chains(monkeypatch):
    """A context in which Ctrl-C stops a sampler after its 60th sweep."""
    from jaxclust.models import _chains

    def until_sweep_60(batch, job, advance=_chains.Batch.advance):
        if batch.sweeps > 60:
            raise KeyboardInterrupt
        return advance(batch, job)

    @contextmanager
    def stopping():
        with monkeypatch.context() as patch:
            patch.setattr(_chains.Batch, "advance", until_sweep_60)
            patch.setattr(_chains, "_STRETCH_SECONDS", 0)
            yield

    return stopping
