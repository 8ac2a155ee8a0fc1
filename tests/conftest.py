import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=20, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data_folder():
    """The folder of public images named by NAPARI_RESTORE_DATA."""
    folder = os.environ.get("NAPARI_RESTORE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set NAPARI_RESTORE_DATA to the folder of public test images")
    return Path(folder)
