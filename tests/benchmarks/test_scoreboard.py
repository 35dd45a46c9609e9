"""The scores mean what they say, and the scoreboard takes any method."""

import numpy as np
import pytest
from scipy import ndimage
from skimage.metrics import peak_signal_noise_ratio

from benchmarks import scoreboard
from benchmarks.arrays import centred_ifft
from benchmarks.cases import GROUPS
from benchmarks.cases.added_noise import scanner_noise
from benchmarks.cases.scores import Acquisition, Activation, Case, Scan
from benchmarks.cases.undersampled import noise_covariance, split_noise


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_a_case_is_scored_by_psnr(rng):
    truth, estimate = rng.uniform(0, 255, (2, 9, 9))
    expected = peak_signal_noise_ratio(truth, estimate, data_range=255)
    assert Case("", truth, truth).score(estimate) == pytest.approx(expected)


def test_the_gain_against_repeats_is_that_against_the_clean_image(rng):
    noise = rng.normal(size=(4, 400, 400))
    mask = np.indices((400, 400))[0] < 300
    case = Acquisition("", noise[0], noise[1:].mean(axis=0), mask=mask, repeats=4)
    halved_inside = np.where(mask, noise[0] / 2, 100)
    assert case.score(halved_inside) == pytest.approx(20 * np.log10(2), abs=0.1)


def test_a_scan_is_scored_inside_its_object_whatever_the_scale_and_phase():
    truth = np.array([1.0, 1.0, 2.0])
    case = Scan("", truth, truth, mask=np.array([True, True, False]))
    # The best fit to (1, 1) along (1, 0) leaves a mean squared error of 1/2.
    assert case.score(np.array([[7j, 0, 99]])) == pytest.approx(10 * np.log10(2**2 / 0.5))


def test_activation_is_the_share_that_survives():
    active = np.array([True, False])
    truth = 10 + np.outer(active, [1, -1, 1, -1])
    case = Activation("", truth, truth, mask=active)
    assert case.score(10 + 0.25 * (truth - 10)) == pytest.approx(0.25)


def test_scanner_noise_has_about_its_stated_level(rng):
    truth = 100 + ndimage.gaussian_filter(rng.normal(0, 100, (32, 32, 16)), 2)
    levels = [np.std(case.noisy - case.truth) for case in scanner_noise("", truth)]
    assert levels == pytest.approx([15] * 5, rel=0.05)


def test_the_reference_of_a_scan_does_not_share_the_noise_of_its_samples(rng):
    image = np.zeros((2, 192, 192))
    image[:, 48:144, 48:144] = 50
    image = ndimage.gaussian_filter(image, (0, 3, 3))
    mixing = np.array([[1, 0], [0.5j, 1]])
    white = rng.normal(0, 0.5**0.5, (*image.shape, 2)) @ [1, 1j]
    clean = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image, (1, 2)), norm="ortho"), (1, 2))
    kspace = clean + np.tensordot(mixing, white, 1)
    assert noise_covariance(kspace) == pytest.approx(mixing @ mixing.conj().T, abs=0.1)

    samples, reference = split_noise(kspace, 3)
    flat = np.s_[60:132, 60:132]

    def correlation_with_reference(scan):
        magnitude = np.linalg.norm(centred_ifft(scan), axis=0)
        return np.corrcoef(magnitude[flat].ravel(), reference[flat].ravel())[0, 1]

    assert correlation_with_reference(kspace) > 0.9
    assert abs(correlation_with_reference(samples)) < 0.06


def test_any_method_is_scored_by_name_and_cannot_change_its_case():
    def subtract_in_place(noisy, offset):
        noisy -= offset
        return noisy

    zero = np.zeros(4)
    errors = [("a", 25.5), ("a", 2.55), ("b", 255)]
    cases = [Case(name, zero + error + 1, zero, {"offset": 1}) for name, error in errors]
    scores = scoreboard.score_cases(cases, subtract_in_place)
    assert scores == pytest.approx({"a": 30, "b": 0, "mean": 20})
    assert cases[0].noisy[0] == 26.5


def test_every_group_without_data_is_skipped_with_the_command_to_run(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("MAOL_DATA", "overridden by the flag")
    assert scoreboard.main(["--data", str(tmp_path)]) == 1
    rows = capsys.readouterr().out.splitlines()[2:]
    assert len(rows) == len(GROUPS)
    for row in rows:
        assert f"| skipped | there is no {tmp_path}" in row
        assert "build it with `python -m benchmarks.data " in row


def test_an_unknown_group_is_refused(capsys):
    with pytest.raises(SystemExit):
        scoreboard.main(["typo"])
    assert "unknown groups ['typo']" in capsys.readouterr().err


def test_the_noisy_micrographs_have_their_published_score(real_data):
    scores = scoreboard.score_group("microscopy", lambda noisy: noisy)
    assert scores["mean"] == pytest.approx(27.22, abs=0.005)
