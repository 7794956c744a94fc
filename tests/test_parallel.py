import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from tal_deepxde import parallel

from .helpers import POINTS, burgers, quick


@pytest.fixture
def three_threads(monkeypatch):
    monkeypatch.setattr(parallel, "threads", lambda: 3)


def test_results_come_in_order_with_few_items_under_way(three_threads):
    taken = []
    with parallel.shared_cores():
        for index, result in enumerate(parallel.ordered(lambda i: i * i, (taken.append(i) or i for i in range(99)))):
            assert result == index**2 and len(taken) < index + 20
    assert index == 98


def test_a_helper_takes_part_and_has_the_callers_error_state(three_threads):
    both = threading.Barrier(2, timeout=60)
    with parallel.shared_cores(), np.errstate(divide="raise"):
        states = list(parallel.ordered(lambda _: (both.wait(), np.geterr()["divide"]), range(2)))
    assert sorted(states) == [(0, "raise"), (1, "raise")]


def test_a_failure_reaches_the_caller_and_blas_is_put_back(three_threads):
    before = threadpool_info()
    with pytest.raises(ZeroDivisionError), parallel.shared_cores():
        list(parallel.ordered(lambda i: 1 / i, [2, 1, 0, 1]))
    assert threadpool_info() == before


def test_the_number_of_threads_does_not_change_a_run(request):
    def run():
        return quick(*burgers(), settings=None, iterations=6).predict(POINTS)

    alone = run()
    request.getfixturevalue("three_threads")
    assert np.array_equal(run(), alone)


def test_threads_that_overlap_leave_blas_as_it_was():
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def second():
        first_in.wait()
        with parallel.shared_cores():
            second_in.set()
            first_out.wait()

    with threadpool_limits(2, "blas"):
        (thread := threading.Thread(target=second)).start()
        with parallel.shared_cores():
            first_in.set()
            second_in.wait()
        first_out.set()
        thread.join()
        assert {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"} == {2}
