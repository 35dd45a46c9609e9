import pytest

import maol
from maol.kernels import get_num_threads, parallel_map


def test_parallel_map_keeps_order_and_does_not_nest(three_threads):
    assert parallel_map(lambda item: (item, get_num_threads()), range(7)) == [
        (item, 1) for item in range(7)
    ]
    assert get_num_threads() == 3
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda item: 1 / item, [1, 0, 2])


def test_bad_thread_counts_are_refused(monkeypatch):
    with pytest.raises(ValueError, match="positive integer"):
        maol.set_num_threads(0)
    monkeypatch.setenv("MAOL_NUM_THREADS", "many")
    with pytest.raises(ValueError, match="MAOL_NUM_THREADS"):
        get_num_threads()
