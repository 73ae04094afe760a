import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

pytest_plugins = ["tests.service"]


@pytest.fixture(scope="session")
def data_sets():
    """The folder of public data sets, which the project does not carry."""
    folder = os.environ.get("REMLIFE_DATA_SETS", "")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set REMLIFE_DATA_SETS to the folder of public data sets")
    return Path(folder).resolve()
