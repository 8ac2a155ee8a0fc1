"""The GPU form of the kernels, as far as it can be checked with no GPU."""

import json
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from napari_restore.backend import gpu, kernels
from napari_restore.backend.gpu import launch


def run(module, simulator):
    done = subprocess.run(
        [sys.executable, "-m", f"gpu.{module}"],
        cwd=Path(__file__).parents[1],
        env={**os.environ, "NUMBA_ENABLE_CUDASIM": str(int(simulator))},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_simulator_equals_the_cpu(stand_in, compiler):
    assert run("simulate", simulator=True).splitlines() == ["kernels equal", "restoration equal"]


def test_the_kernels_compile_to_float32_only(compiler):
    listings = json.loads(run("compile_ptx", simulator=False))
    assert set(listings) == {kernel.__name__ for kernel in kernels.KERNELS}
    for name, listing in listings.items():
        assert ".entry" in listing, name
        assert ".f32" in listing, name
        assert ".f64" not in listing, name
        assert ".extern" not in listing, f"{name} needs linking"


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(count=st.integers(1, 2**33), handle=st.sampled_from([0, 2, 0xABC0]))
def test_a_launch_covers_its_span_on_cupys_stream_without_waiting(cupy, count, handle):
    cuda, dispatcher, array = mock.Mock(), mock.MagicMock(), cupy.ones(1)
    cupy.cuda.get_current_stream().ptr = handle
    with (
        mock.patch.dict(sys.modules, {"numba.cuda": cuda}),
        mock.patch.object(gpu, "compiled", return_value=dispatcher),
    ):
        launch(kernels.split_norm, 5, 5 + count, array, 3)
    blocks, threads, stream = dispatcher.__getitem__.call_args.args[0]
    assert count <= blocks * threads < count + 256
    assert blocks >= 128
    assert threads <= 256
    assert stream == (cuda.external_stream.return_value if handle else 0)
    expected = [mock.call.external_stream(handle)] if handle else []
    assert cuda.mock_calls == [*expected, mock.call.as_cuda_array(mock.ANY, sync=False)]
    dispatcher.__getitem__.return_value.assert_called_once_with(
        5, 5 + count, cuda.as_cuda_array.return_value, 3
    )
