"""The reconstruction of a whole scan: its coil maps, and then each image of its series."""

from dataclasses import replace

from maol.mri.scan.coils import estimate_scan_maps
from maol.mri.scan.description import Scan
from maol.mri.scan.output import Output, as_output, blank_images
from maol.mri.scan.series import ScanSeries, joint_axes
from maol.operator import SeparableOperator
from maol.prior import Regularizer
from maol.progress import Progress, part_of
from maol.tasks.reconstruct import reconstruct


def reconstruct_scan(
    scan: Scan,
    prior: SeparableOperator | Regularizer | None = None,
    sigma: float | None = None,
    *,
    real: bool = False,
    sets: int | None = None,
    progress: Progress | None = None,
) -> Output:
    """Reconstruct every image of a Cartesian or non-Cartesian scan with `reconstruct`.

    Args:
        scan: From `cartesian_scan` or `trajectory_scan`.
        prior: As in `reconstruct`. Its order says how many axes of a Cartesian scan form one image.
        sigma: The noise of the samples, as in `reconstruct`. By default it is found for each image.
        real: Whether the images have no phase.
        sets: The number of sets of coil maps to estimate, if the scan has none. By default two if
            the object folds over, or else one.
        progress: Called as progress(done, total).

    Returns:
        The images and their geometry. An image without samples is zero.
    """
    order = None if prior is None else prior.order
    axes = joint_axes(scan, order)
    if scan.coil_maps is None:
        scan = replace(scan, coil_maps=estimate_scan_maps(scan, sets))

    series = ScanSeries(scan, axes, real)
    positions = series.positions()
    images = blank_images(scan, real)
    for number, position in enumerate(positions):
        measured = series.measured(position)
        if measured is None:
            continue
        share = part_of(progress, number, len(positions))
        image = reconstruct(measured.samples, measured.phi, prior, sigma, progress=share)
        place = series.image_in(images, position)
        place[...] = image.reshape(place.shape)
        del measured, image  # so that they do not add to the next image's peak of memory
    return as_output(images, scan)
