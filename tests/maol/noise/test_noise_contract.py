"""What every noise model must do."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import correlate1d

import maol
from maol.noise.amplified import Amplified
from maol.noise.base import FREQUENCIES, PerVolume
from maol.noise.chain import NoiseChain
from maol.noise.correlated import Correlated
from maol.noise.gaussian import Gaussian
from maol.noise.photons import Photons
from maol.noise.rician import Rician
from maol.noise.uneven import Uneven

SHAPE = (160, 200)
RAMP = np.linspace(2, 8, SHAPE[1]) * np.ones(SHAPE)
TAPS = np.array([0.3, 1, 0.3]) / np.sqrt(1.18)
POWER = ((TAPS[1] + 2 * TAPS[0] * np.cos(2 * np.pi * FREQUENCIES)) ** 2)[:, None]


def normal(rng):
    return rng.standard_normal(SHAPE)


def smeared(rng):
    return correlate1d(normal(rng), TAPS, axis=0)


# Each entry: the model, and its noise drawn from the definition.
MODELS = {
    Gaussian: (Gaussian(5), lambda x, rng: x + 5 * normal(rng)),
    Rician: (Rician(5), lambda x, rng: np.hypot(x + 5 * normal(rng), 5 * normal(rng))),
    Uneven: (Uneven.from_map(RAMP), lambda x, rng: x + RAMP * normal(rng)),
    Photons: (Photons.of_camera(2, 3), lambda x, rng: 3 + 2 * rng.poisson((x - 3) / 2)),
    Correlated: (Correlated(POWER, 5), lambda x, rng: x + 5 * smeared(rng)),
    Amplified: (Amplified(Gaussian(2), 2.5), lambda x, rng: x + 5 * normal(rng)),
    NoiseChain: (
        NoiseChain((Uneven.from_map(RAMP), Rician(1), Correlated(POWER)), "all three", level=5),
        lambda x, rng: np.hypot(x + RAMP * smeared(rng), RAMP * smeared(rng)),
    ),
}
each_model = pytest.mark.parametrize(
    ("model", "draw"), MODELS.values(), ids=[kind.__name__ for kind in MODELS]
)


def test_no_model_is_left_out():
    ours = {kind for kind in maol.NoiseModel.__subclasses__() if kind.__module__[:5] == "maol."}
    assert ours == {*MODELS, PerVolume}  # which only hands out the others


@each_model
@pytest.mark.parametrize("brightness", [30, 200])
def test_whitened_noise_is_white_at_the_stated_level(model, draw, brightness):
    rng, clean = np.random.default_rng(0), np.full(SHAPE, float(brightness))
    noise = (model.whiten(draw(clean, rng)) - model.whiten(draw(clean, rng))) / np.sqrt(2)
    for half in np.split(noise, 2, axis=1):
        assert half.std() == pytest.approx(model.sigma, rel=0.05)
    for neighbours in ((noise[1:], noise[:-1]), (noise[:, 1:], noise[:, :-1])):
        assert abs(np.corrcoef(*map(np.ravel, neighbours))[0, 1]) < 0.04
    assert np.std((draw(clean, rng) - clean) / model.levels(clean)) == pytest.approx(1, rel=0.05)


@each_model
@pytest.mark.parametrize("brightness", [3.5, 12, 200])
def test_the_way_back_is_unbiased(model, draw, brightness):
    rng, clean = np.random.default_rng(0), np.full(SHAPE, float(brightness))
    noisy = [draw(clean, rng) for _ in range(4)]
    ideal = np.mean([model.whiten(each) for each in noisy], axis=(0, 1)) * np.ones(SHAPE)
    assert np.median(model.unwhiten(ideal, noisy[0])) == pytest.approx(brightness, abs=0.25)


@each_model
def test_a_tile_is_whitened_as_in_the_whole_and_nan_stays_put(model, draw):
    noisy = draw(np.full(SHAPE, 50.0), np.random.default_rng(0)).astype(float)
    noisy[70, 90] = np.nan
    noisy.flags.writeable = False
    tile, inner = np.s_[40:120, 60:150], np.s_[8:-8, 8:-8]
    part = pickle.loads(pickle.dumps(model)).part(SHAPE, tile)
    whole = model.whiten(noisy)
    assert np.argwhere(np.isnan(whole)).tolist() == [[70, 90]]
    assert_allclose(part.whiten(noisy[tile])[inner], whole[tile][inner], atol=0.05 * model.sigma)


@each_model
def test_denoise_takes_it(model, draw):
    clean = 20 + 60.0 * (np.hypot(*np.ogrid[-80:80, -100:100]) < 60)
    noisy = draw(clean, np.random.default_rng(0))
    result, report = maol.denoise(noisy, noise=model, full_output=True)
    assert np.std(result - clean) < 0.3 * np.std(noisy - clean)
    assert report.noise is model
    assert str(model) in str(report)
