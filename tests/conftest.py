import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def real_data():
    """The folder that `python -m benchmarks.data` builds, which is not part of the project."""
    from benchmarks.data.folder import COMMAND, data_folder
    from benchmarks.data.sources import SOURCES

    folder = data_folder()
    if not all(source.is_built(folder) for source in SOURCES):
        pytest.skip(f"{folder} lacks real data; run `{COMMAND}`, or set MAOL_DATA")
    return folder
