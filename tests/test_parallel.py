import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info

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
