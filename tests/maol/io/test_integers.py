"""Integer outputs in the formats that have no scale."""

import numpy as np
import pytest

pytestmark = pytest.mark.usefixtures("rewrite")

UNIFORM = np.random.default_rng(0).random((5, 12, 14))


@pytest.mark.parametrize("name", ["b.npy", "b.mgz", "b.ome.tif", "b.mat", "b.zarr"])
def test_a_format_without_a_scale_warns_of_what_it_does(rewrite, caplog, name):
    hot = UNIFORM.copy()
    hot[0, 0, 0] = 250
    for values, warning in ((hot, "flattened"), (900 * UNIFORM, "clipped"), (250 * UNIFORM, "")):
        np.save("a.npy", values)
        rewrite("a.npy", name, "uint8")
        warned = "".join(r.getMessage() for r in caplog.records if r.levelname == "WARNING")
        assert warning in warned if warning else not warned
