"""The helper threads."""

import sys
import threading

import numpy as np
import pytest

from pymanopt_rgn.kernels import crew
from pymanopt_rgn.kernels.helper import Helper


def test_an_error_in_a_helper_reaches_the_caller_and_the_crew_works_on():
    team, caller, met, served = crew.Crew(), threading.get_ident(), threading.Barrier(2), set()

    def fail():
        met.wait(60)
        if threading.get_ident() != caller:
            raise ZeroDivisionError

    def serve():
        met.wait(60)
        served.add(threading.get_ident())

    with pytest.raises(ZeroDivisionError):
        team.share(fail, 1, lambda: None, stay=True)
    team.share(serve, 1, lambda: None, stay=False)
    assert len(served) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="helpers wait awake only on Linux")
def test_a_wait_ends_by_its_signal_or_by_its_turns():
    from pymanopt_rgn.kernels.waiting import linger

    signal = np.zeros(1, np.int64)
    linger(signal, 0, 10)
    waiter = threading.Thread(target=linger, args=(signal, 0, 2**62), daemon=True)
    waiter.start()
    waiter.join(0.05)
    assert waiter.is_alive()
    signal[0] = 1
    waiter.join(60)
    assert not waiter.is_alive()


def test_a_helper_runs_its_calls_in_turn_but_for_those_cancelled_in_time():
    helper, gate, seen = Helper(), threading.Event(), []
    helper.submit(gate.wait, 60)
    first, second, third = (helper.submit(seen.append, each) for each in range(3))
    assert second.cancel()
    gate.set()
    third.wait()
    assert seen == [0, 2] and not first.cancel()
