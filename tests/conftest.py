import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def real_data():
    """The folder of real scans, which is not part of the project."""
    from benchmarks.cases import DATA

    if not DATA.is_dir():
        pytest.skip(f"no real test data in {DATA}; set MAOL_DATA")
    return DATA
