"""A whole scan gives what `reconstruct` gives for each of its images."""

import numpy as np
from numpy.testing import assert_allclose

import maol
from maol.io import Image
from maol.mri.scan.cartesian import cartesian_scan
from maol.mri.scan.trajectory import trajectory_scan
from maol.prior import default_prior
from maol.tasks.scan import reconstruct_scan
from scripts.simulated_scans import spokes

ROWS, COLUMNS = np.ogrid[-1:1:16j, -1:1:12j]
FRAMES = [100.0 * ((ROWS - shift) ** 2 + COLUMNS**2 < 0.4) for shift in (0, 0.3)]


def test_a_cartesian_series_with_a_skipped_frame():
    phi = maol.FourierSampling(maol.variable_density_mask((16, 12), 0.6), real=True)
    first, last = (phi.forward(frame) for frame in FRAMES)
    source = Image(np.stack([first, 0 * first, last]))
    mask = phi.taken() & np.reshape([True, False, True], (3, 1, 1))
    scan = cartesian_scan(source, axes=[1, 2], mask=mask)

    images = reconstruct_scan(scan, default_prior(2), 1, real=True).data
    assert_allclose(images[0], maol.reconstruct(first, phi, sigma=1), atol=1e-3)
    assert not images[1].any()
    assert_allclose(images[2], maol.reconstruct(last, phi, sigma=1), atol=1e-3)


def test_radial_frames_share_one_run_of_progress():
    points = spokes(12, 32)
    phi = maol.NonCartesianSampling(points, (16, 12))
    samples = [phi.forward(frame) for frame in FRAMES]
    source = Image(np.transpose(samples)[None, :, :, None])
    scan = trajectory_scan(source, np.insert(points, 2, 0, axis=-1).T, shape=(16, 12))

    shares = []
    output = reconstruct_scan(
        scan, sigma=1, progress=lambda done, total: shares.append(done / total)
    )
    for frame, measured in enumerate(samples):
        assert_allclose(output.data[..., frame], maol.reconstruct(measured, phi, sigma=1), atol=0.1)
    assert shares == sorted(shares)
    assert shares[-1] == 1
