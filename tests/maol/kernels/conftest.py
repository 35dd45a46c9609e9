import pytest

import maol


@pytest.fixture
def three_threads():
    maol.set_num_threads(3)
    yield
    maol.set_num_threads(None)
