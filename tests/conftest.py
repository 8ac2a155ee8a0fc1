import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from napari_restore.backend import threads
from napari_restore.io._paths import reachable

settings.register_profile("quick", max_examples=20, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def one_thread(request, monkeypatch):
    """Spare the cost of threads on shared cores, but for the tests of the code that uses them."""
    is_threaded = request.path.parent.name in ("backend", "cli", "gpu", "solvers")
    if os.environ.get("PYTEST_XDIST_WORKER") and not is_threaded:
        monkeypatch.setattr(threads, "_VOXELS_PER_THREAD", sys.maxsize)


@pytest.fixture(params=[190, 300])
def deep(request, tmp_path):
    """A folder whose path is near the limit of Windows, or beyond it."""
    folder = tmp_path
    while len(str(folder)) < request.param:
        folder /= "a long name"
    reachable(folder).mkdir(parents=True)
    try:
        os.path.realpath(reachable(folder))
    except OSError:
        pytest.skip("this system cannot resolve so long a path, as Wine 8 cannot")
    return folder


@pytest.fixture(scope="session")
def data_folder():
    """The folder of public images named by NAPARI_RESTORE_DATA."""
    folder = os.environ.get("NAPARI_RESTORE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set NAPARI_RESTORE_DATA to the folder of public test images")
    return Path(folder)
