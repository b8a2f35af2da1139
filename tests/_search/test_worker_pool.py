import threading

import pytest

import jaxclust as jc
from jaxclust._search.driver import halt
from jaxclust._search.worker_pool import work_through


def test_each_job_is_taken_once():
    first, second = [], []
    work_through(range(1000), [first.append, second.append])
    assert sorted(first + second) == list(range(1000))
    assert jc.estimate_many([]) == []


def test_an_error_halts_the_other_workers():
    taken, began, halted = [], threading.Event(), threading.Event()

    def worker(job):
        taken.append(job)
        if job == 0:
            began.wait(30)
            raise OSError("disk full")
        began.set()
        if halt.get().wait(30):
            halted.set()

    with pytest.raises(OSError, match="disk full"):
        work_through(range(10), [worker, worker])
    assert halted.wait(30)
    assert sorted(taken) == [0, 1]
