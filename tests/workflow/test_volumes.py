import itertools

import numpy as np
import pytest

from napari_restore import io
from napari_restore.workflow.volumes import load_volumes


@pytest.mark.parametrize("space", ["ZYX", "XZY"])
def test_volumes_keep_their_voxels_whatever_the_order_of_axes(space):
    data = np.arange(2 * 3 * 4 * 5).reshape(1, 2, 3, 4, 5)
    for axes in map("".join, itertools.permutations("TCZYX")):
        series = io.Series(np.einsum(f"TCZYX->{axes}", data), axes)
        expected = np.einsum(f"TCZYX->C{space}", data)
        np.testing.assert_array_equal(load_volumes(series, space)[0], expected, strict=True)


@pytest.mark.parametrize("axes", ["TYX", "YXS"])
def test_frames_and_colours_are_refused(axes):
    with pytest.raises(ValueError, match=f"beads has the axes {axes}.*grey z-stack"):
        load_volumes(io.Series(np.ones((3, 3, 3)), axes, name="beads"))
