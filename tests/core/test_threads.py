import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import cvxcube as cc
from cvxcube.core import errors, threads


def blas_sizes():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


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


def test_blas_is_restored_when_another_thread_leaves_last():
    """No outer ``with threadpool_limits`` here: that would keep other threads from any change."""
    first_is_in = threading.Event()
    second_is_in = threading.Event()
    first_is_out = threading.Event()

    def first():
        with threads.blas_threads(0):
            first_is_in.set()
            second_is_in.wait()
            during = blas_sizes()
        first_is_out.set()
        return during

    def second():
        first_is_in.wait()
        with threads.blas_threads(0):
            second_is_in.set()
            first_is_out.wait()

    def on_a_passing_thread(function):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(function).result()

    original = on_a_passing_thread(lambda: threadpool_limits(2, "blas"))
    try:
        before = blas_sizes()
        with ThreadPoolExecutor(2) as pool:
            during = pool.submit(first)
            pool.submit(second).result()
        assert during.result() != before
        assert blas_sizes() == before
    finally:
        on_a_passing_thread(original.restore_original_limits)
