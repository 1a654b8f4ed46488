import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import cvxcube as cc
from cvxcube.core import errors, threads


def state():
    return list(warnings.filters), [pool["num_threads"] for pool in threadpool_info()], sys.stdout


@pytest.mark.parametrize(
    "context", [lambda: threads.blas_threads(0), threads.quiet_cvxpy, threads.quiet_scs]
)
def test_the_first_to_enter_may_leave_first(context):
    with threadpool_limits(2):
        before, first, second = state(), context(), context()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert state() != before
        second.__exit__(None, None, None)
        assert state() == before


def test_solves_on_two_threads_leave_nothing_changed(rats):
    def work(k):
        cc.crosscheck(cc.PLS(rats, 1.0 + k))
        return cc.simulate(rats, np.zeros((4, 4)), 1.0, cc.Cube(), replicates=2)

    work(0)  # imports add filters of their own
    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        before = state()
        list(pool.map(work, range(6)))
        assert state() == before


def test_silence_holds_for_one_thread_alone():
    with pytest.warns(cc.CvxcubeWarning) as caught, errors.silenced():
        errors.warn("here")
        (other := threading.Thread(target=errors.warn, args=["there"])).start()
        other.join()
    assert [str(each.message) for each in caught] == ["there"]


def test_scs_prints_nothing(capsys):
    with threads.quiet_scs():
        sys.stdout.write("WARNING - large complementary slackness residual: 0.1\n")
        print("ours")
    assert capsys.readouterr().out == "ours\n"
