"""Tasks give the same results in copies of this process, and no copy outlives its use."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time

import pytest

from ppl.errors import Error
from ppl.inference import workers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="processes are copied only on Linux")

TABLE = object()  # which could not be pickled and still be itself
ORPHANING = """
import os, time
from ppl.inference.forks import Forks
def work(table, seconds):
    print("working", flush=True)
    time.sleep(seconds)
Forks(None, 2).map(work, [(600,)])
"""


@pytest.fixture
def pool(monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 2)
    before, own = set(multiprocessing.active_children()), workers.Workers()
    yield own
    own.close()
    assert set(multiprocessing.active_children()) <= before


def where(table, number):
    return number, table is TABLE, os.getpid()


def refuse(table, seconds):
    time.sleep(seconds)
    raise Error("No such column.")


def die_in_a_copy(table, parent):
    if os.getpid() != parent:
        os.kill(os.getpid(), signal.SIGKILL)
    return "done"


def test_tasks_leave_the_process_only_where_that_is_allowed(pool):
    calls = [(number,) for number in range(6)]
    with pool.forking():
        numbers, has_table, processes = zip(*pool.map_apart(where, TABLE, calls, False), strict=True)
    assert numbers == tuple(range(6)) and all(has_table) and os.getpid() not in processes
    assert pool.map_apart(where, TABLE, calls, False) == [(number, True, os.getpid()) for number in range(6)]


def test_an_error_arrives_as_it_was_raised_and_ends_the_other_tasks(pool):
    with pytest.raises(Error, match="No such column"), pool.forking():
        pool.map_apart(refuse, TABLE, [(0,), (600,), (600,), (600,)], False)


def test_threads_do_the_work_if_a_copy_is_killed(pool):
    with pool.forking():
        assert pool.map_apart(die_in_a_copy, TABLE, [(os.getpid(),)] * 3, False) == ["done"] * 3


def test_threads_do_the_work_if_no_copy_can_be_made(pool, monkeypatch):
    def fork():
        raise OSError("Cannot allocate memory")

    monkeypatch.setattr(os, "fork", fork)
    with pool.forking():
        assert pool.map_apart(where, TABLE, [(1,)], False) == [(1, True, os.getpid())]


def test_the_copies_end_when_their_parent_is_killed():
    with subprocess.Popen([sys.executable, "-c", ORPHANING], stdout=subprocess.PIPE) as parent:
        assert parent.stdout.readline() == b"working\n"
        parent.kill()
        # The output ends only when every process that holds it has.
        assert parent.communicate(timeout=60)[0] == b""
