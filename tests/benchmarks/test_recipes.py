"""The parts of recipes that need no real file."""

import struct

import numpy as np
from numpy.testing import assert_array_equal
from scipy.spatial import KDTree

from benchmarks.data.recipes import formats, pictures, sampling, volumes


def test_regular_lines_go_through_the_centre():
    lines = sampling.regular_lines(20, 4, calibration=4)
    assert np.flatnonzero(lines).tolist() == [2, 6, 8, 9, 10, 11, 14, 18]


def test_random_lines_keep_their_share_and_favour_the_centre():
    lines = sampling.random_lines(256, 3, calibration=24, width=1 / 3)
    assert lines.sum() == 85
    assert lines[116:140].all()
    assert lines[58:116].sum() > lines[:58].sum()


def test_poisson_disc_points_keep_apart_away_from_the_centre():
    mask = sampling.poisson_disc((60, 40), calibration=8)
    assert mask[26:34, 16:24].all()
    points = np.argwhere(mask[:10])  # r > 2/3 here, so the discs' radius exceeds 2
    distances, _ = KDTree(points).query(points, 2)
    assert 2 < distances[:, 1].min() < 3


def test_a_mosaic_is_cut_row_by_row():
    tiles = np.arange(25).reshape(5, 5)
    volume = volumes.mosaic_volume(np.kron(tiles, np.ones((3, 3))))
    assert_array_equal(volume, np.broadcast_to(np.arange(20), (3, 3, 20)))


def test_air_and_water_on_hounsfields_scale():
    assert pictures.hounsfield_units(np.array([0, 0.0192])).tolist() == [-1000, 0]


def test_siemens_readouts_are_found_between_their_headers(tmp_path):
    lines = (np.arange(6) * (1 + 2j)).astype("<c8").reshape(2, 3)
    table = struct.pack("<4IQ", 0, 1, 0, 0, 64).ljust(64, b"\0")
    protocol = struct.pack("<I", 40).ljust(40, b"x")
    readouts = b"".join(b"h" * 224 + line.tobytes() for line in lines)
    (tmp_path / "scan.dat").write_bytes(table + protocol + readouts + b"end")
    assert_array_equal(formats.read_siemens_lines(tmp_path / "scan.dat", 2, 3), lines)
