"""The helper threads."""

import os
import sys
import threading

import pytest

from pymanopt_rgn.kernels.worker import Worker, share


def test_an_error_in_a_helper_reaches_the_caller_and_the_pool_works_on():
    team, caller, met, served = [Worker()], threading.get_ident(), threading.Barrier(2), set()

    def fail():
        met.wait(60)
        if threading.get_ident() != caller:
            raise ZeroDivisionError

    def serve():
        met.wait(60)
        served.add(threading.get_ident())

    with pytest.raises(ZeroDivisionError):
        share(fail, team, lambda: None)
    share(serve, team, lambda: None)
    assert len(served) == 2


def test_a_helper_runs_its_calls_in_turn_but_for_those_cancelled_in_time():
    helper, gate, seen = Worker(), threading.Event(), []
    helper.submit(gate.wait, 60)
    first, second, third = (helper.submit(seen.append, each) for each in range(3))
    assert second.cancel()
    gate.set()
    third.wait()
    assert seen == [0, 2] and not first.cancel()


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux lets a thread choose its cores.")
def test_a_helper_keeps_off_one_core_and_leaves_the_caller_alone():
    helper, allowed, seen = Worker(), os.sched_getaffinity(0), []
    helper.submit(int).wait()
    helper.keep_off(min(allowed))
    helper.submit(lambda: seen.append(os.sched_getaffinity(0))).wait()
    assert seen == [allowed - {min(allowed)} or allowed]
    assert os.sched_getaffinity(0) == allowed
