"""Work on several threads gives the results of one thread, and leaves BLAS as it was."""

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

    def items():
        for item in range(99):
            taken.append(item)
            yield item

    results = []
    with parallel.shared_cores():
        for result in parallel.ordered(lambda item: item * item, items()):
            assert len(taken) < len(results) + 20
            results.append(result)
    assert results == [item**2 for item in range(99)]


def test_a_worker_takes_part_and_has_the_callers_error_state(three_threads):
    """Only two threads at once can pass the barrier."""
    barrier = threading.Barrier(2, timeout=60)

    def arrival_and_error_state(_):
        arrival = barrier.wait()
        return arrival, np.geterr()["divide"]

    with parallel.shared_cores(), np.errstate(divide="raise"):
        results = list(parallel.ordered(arrival_and_error_state, range(2)))
    assert sorted(results) == [(0, "raise"), (1, "raise")]


def test_a_failure_reaches_the_caller_and_blas_is_put_back(three_threads):
    before = threadpool_info()
    with pytest.raises(ZeroDivisionError), parallel.shared_cores():
        list(parallel.ordered(lambda item: 1 / item, [2, 1, 0, 1]))
    assert threadpool_info() == before


def test_the_number_of_threads_does_not_change_a_run(request):
    def run():
        model = quick(*burgers(), settings=None, iterations=6)
        return model.predict(POINTS)

    on_one_thread = run()
    request.getfixturevalue("three_threads")
    assert np.array_equal(run(), on_one_thread)


def test_threads_that_overlap_leave_blas_as_it_was():
    """The second enters after the first and leaves after it, so it must not restore the limit that it found."""
    first_entered = threading.Event()
    second_entered = threading.Event()
    first_left = threading.Event()

    def second():
        first_entered.wait()
        with parallel.shared_cores():
            second_entered.set()
            first_left.wait()

    with threadpool_limits(2, "blas"):
        thread = threading.Thread(target=second)
        thread.start()
        with parallel.shared_cores():
            first_entered.set()
            second_entered.wait()
        first_left.set()
        thread.join()
        limits = {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}
        assert limits == {2}
