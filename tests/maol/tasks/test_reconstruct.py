from types import SimpleNamespace

import autograd.numpy as anp
import numpy as np
import pytest
from autograd import grad
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose
from pymanopt.optimizers import ConjugateGradient
from scipy.ndimage import gaussian_filter, zoom
from scipy.sparse.linalg import aslinearoperator

import manifolds
import maol
from benchmarks.cases import add_noise, load_case
from maol.metrics import psnr
from maol.prior import bundled_operator

ROWS, COLUMNS = np.ogrid[-1:1:40j, -1:1:36j]
TRUTH = gaussian_filter(
    150.0 * (ROWS**2 + COLUMNS**2 < 0.7) + 80 * (abs(ROWS + COLUMNS) < 0.3), 0.6
)
PHASE = np.exp(1j * (2 * ROWS + COLUMNS**2))
MASK = maol.radial_mask(TRUTH.shape, 0.3)
REAL = maol.FourierSampling(MASK, real=True)
KSPACE = REAL.forward(TRUTH)
OPERATOR = bundled_operator(2)


def gain(truth, estimate, start):
    """The decibels won over the start."""
    return 20 * np.log10(np.linalg.norm(start - truth) / np.linalg.norm(estimate - truth))


@pytest.mark.parametrize("backend", ["numba", "numpy"])
def test_given_weights_make_the_papers_cost(backend):
    rng = np.random.default_rng(0)
    matrix, y, x = rng.normal(size=(20, 42)), rng.normal(size=20), rng.normal(size=(6, 7))
    windows = sliding_window_view(np.pad(np.arange(42).reshape(6, 7), 2, "symmetric"), (5, 5))
    omega = np.kron(*OPERATOR.factors)

    def cost(image):
        alpha = anp.dot(anp.ravel(image)[windows.reshape(42, 25)], omega.T)
        misfit = anp.sum((anp.dot(matrix, anp.ravel(image)) - y) ** 2) / 2
        return misfit + 3 / 50 * anp.sum(anp.log1p(7 * alpha**2))

    weights = {"lam": 3, "normalizer": 50, "nu": 7}
    problem = maol.reconstruction_problem(
        y, aslinearoperator(matrix), OPERATOR, shape=(6, 7), backend=backend, **weights
    )
    assert problem.cost(x) == pytest.approx(cost(x))
    assert_allclose(problem.euclidean_gradient(x), grad(cost)(x), atol=1e-9)


@pytest.mark.parametrize("prior", [None, OPERATOR], ids=["tuned", "paper"])
@pytest.mark.parametrize(
    "phi",
    [
        maol.Identity(TRUTH.shape),
        maol.VoxelMask(MASK),
        REAL,
        maol.FourierSampling(MASK, coil_maps=[PHASE, 0.5 * PHASE.conj()]),
    ],
    ids=["identity", "gaps", "real", "coils"],
)
def test_gradients_match_the_cost(phi, prior):
    y = phi.forward(TRUTH / 50)
    problem = maol.reconstruction_problem(y, phi, prior, sigma=0.5)
    verdict = manifolds.check_gradient(problem, phi.adjoint(y))
    assert verdict.passed, verdict


@pytest.mark.parametrize(("prior", "least"), [(None, 10), (OPERATOR, 3)], ids=["tuned", "paper"])
def test_radial_samples_beat_zero_filling_and_are_kept(prior, least):
    image = maol.reconstruct(KSPACE, REAL, prior)
    assert image.dtype == float
    assert gain(TRUTH, image, REAL.adjoint(KSPACE)) > least
    assert np.linalg.norm(REAL.forward(image) - KSPACE) < 0.02 * np.linalg.norm(KSPACE)


def test_a_noisy_complex_image_keeps_its_phase():
    phi, truth = maol.FourierSampling(MASK), TRUTH * PHASE
    noise = np.random.default_rng(0).normal(0, 3, (*MASK.shape, 2)) @ [1, 1j]
    kspace = (phi.forward(truth) + MASK * noise).astype(np.complex64)
    image = maol.reconstruct(kspace, phi, sigma=3)
    assert image.dtype == np.complex64
    assert gain(truth, image, phi.adjoint(kspace)) > 6


@pytest.mark.parametrize("coils", [False, True])
def test_noise_that_is_not_stated_is_neither_gathered_nor_amplified(coils):
    truth = zoom(TRUTH * PHASE, 3)
    rows, columns = np.ogrid[-1:1:120j, -1:1:108j]
    maps = np.exp(np.broadcast_arrays(rows, -rows, columns, -columns)) / 2 if coils else None
    phi = maol.FourierSampling(maol.variable_density_mask(truth.shape, 0.3), coil_maps=maps)
    kspace = phi.forward(truth)
    kspace += phi.mask * (np.random.default_rng(0).normal(0, 12, (*kspace.shape, 2)) @ [1, 1j])
    zero_filled = phi.adjoint(kspace) / (np.sum(maps**2, axis=0) if coils else 1)
    assert gain(truth, maol.reconstruct(kspace, phi), zero_filled) > 0


def test_missing_voxels_are_filled_in():
    known = np.random.default_rng(0).random(TRUTH.shape) < 0.4
    image = maol.reconstruct(np.where(known, TRUTH, np.nan), maol.VoxelMask(known))
    assert psnr(TRUTH, image) > 31


@pytest.mark.parametrize(("data", "operator"), [(1e-6, 1), (1e6, 1), (1, 1e3)])
def test_the_units_of_the_data_and_of_phi_do_not_matter(data, operator):
    own = SimpleNamespace(
        forward=lambda x: operator * REAL.forward(x), adjoint=lambda y: operator * REAL.adjoint(y)
    )
    image = maol.reconstruct(data * operator * KSPACE, own) / data
    plain = maol.reconstruct(KSPACE, SimpleNamespace(forward=REAL.forward, adjoint=REAL.adjoint))
    assert psnr(TRUTH, image) == pytest.approx(psnr(TRUTH, plain), abs=0.3)


@pytest.mark.parametrize(
    "optimizer", [manifolds.LBFGS(max_iterations=60), ConjugateGradient(verbosity=0)], ids=str
)
def test_any_optimizer_reaches_the_minimum_of_the_problem(optimizer):
    noisy, phi = add_noise(TRUTH, 10), maol.Identity(TRUTH.shape)
    problem = maol.reconstruction_problem(noisy, phi, OPERATOR, 10)
    least = manifolds.NonmonotoneConjugateGradient().run(problem, noisy).cost
    image = maol.reconstruct(noisy, phi, OPERATOR, 10, optimizer=optimizer)
    assert problem.cost(image) == pytest.approx(least, rel=1e-3)


def test_order_five_runs_on_numpy():
    clean = 20.0 * np.indices((4, 3, 4, 3, 4)).sum(axis=0)
    noisy = add_noise(clean, 10)
    operator = maol.SeparableOperator([np.array([[1, 1], [1, -1]]) / 2**0.5] * 5)
    assert gain(clean, maol.denoise(noisy, 10, operator), noisy) > 1


def test_progress_rises_to_its_end_and_ctrl_c_leaves_the_image_so_far():
    steps = []
    maol.reconstruct(KSPACE, REAL, progress=lambda *step: steps.append(step))
    assert steps == sorted(steps) and steps[-1][0] == steps[-1][1] == steps[0][1]

    def interrupt(done, total):
        if done > total // 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        maol.reconstruct(KSPACE, REAL, progress=interrupt)
    assert gain(TRUTH, caught.value.result, REAL.adjoint(KSPACE)) > 3


def test_blank_data_give_a_blank_image():
    assert not maol.reconstruct(0 * KSPACE, REAL).any()


@pytest.mark.parametrize(
    ("changed", "error", "message"),
    [
        ({"sigma": -1}, ValueError, "sigma"),
        ({"y": KSPACE[1:]}, ValueError, "shape"),
        ({"y": KSPACE + np.inf}, ValueError, "infinite"),
        ({"phi": np.eye(3)}, TypeError, "forward and adjoint"),
        ({"prior": bundled_operator(3)}, ValueError, "order 3"),
        ({"prior": "prior.npz"}, TypeError, r"maol\.load"),
        ({"optimizer": manifolds.LBFGS, "sigma": 0}, TypeError, "optimizer must be an instance"),
        ({"normalizer": 216}, ValueError, "give lam too"),
    ],
)
def test_bad_input_is_refused(changed, error, message):
    with pytest.raises(error, match=message):
        maol.reconstruct(**{"y": KSPACE, "phi": REAL} | changed)


@pytest.mark.parametrize(
    ("prior", "floors"), [(bundled_operator(), (38.2, 32.0, 24.7)), (None, (39.27, 33.64, 26.0))]
)
def test_quality_on_brainweb(real_data, prior, floors):
    cube = load_case("cube")
    phi = maol.FourierSampling(maol.radial_mask((70, 70), 0.2), cube.shape, (0, 1), real=True)
    results = [maol.denoise(add_noise(cube, sigma), sigma, prior) for sigma in (5, 15)]
    results.append(maol.reconstruct(phi.forward(cube), phi, prior))
    for result, floor in zip(results, floors, strict=True):
        assert psnr(cube, result) > floor


def test_the_normalizer_is_the_number_of_filters_by_default():
    def cost(**weights):
        problem = maol.reconstruction_problem(KSPACE, REAL, OPERATOR, lam=3, nu=0.1, **weights)
        return problem.cost(TRUTH)

    assert cost() == pytest.approx(cost(normalizer=36))
    assert cost() == pytest.approx(cost(normalizer=1) / 36)


@pytest.mark.parametrize("cycles", [0, 12], ids=["smooth", "echo off centre"])
def test_the_prior_does_not_see_a_smooth_phase(cycles):
    def cost(image, phi):
        return maol.reconstruction_problem(phi.forward(image), phi, sigma=5).cost(image)

    phi = maol.FourierSampling(np.ones(TRUTH.shape))
    turned = (TRUTH + 50) * np.exp(1j * (3 + cycles * np.pi) * ROWS + 0.5j * COLUMNS**2)
    blind = maol.FourierSampling(np.ones(TRUTH.shape))
    blind.smooth_phase = lambda image: None
    assert cost(turned, phi) < 1.2 * cost(TRUTH + 50 + 0j, phi) < 0.8 * cost(turned, blind)


def test_undersampled_data_get_the_prior_without_its_negative_logarithms():
    def prior(*weights):
        terms = np.array(weights)[:, None] * np.ones(36)
        return maol.Prior([maol.Term(OPERATOR.factors, terms, abs(terms), center=True)])

    def cost(phi, *weights):
        problem = maol.reconstruction_problem(phi.forward(TRUTH), phi, prior(*weights), 5)
        return problem.cost(TRUTH)

    assert cost(REAL, 0.2, -0.1) == pytest.approx(cost(REAL, 0.2))
    assert cost(maol.Identity(TRUTH.shape), 0.2, -0.1) < 0.9 * cost(maol.Identity(TRUTH.shape), 0.2)


def test_an_early_rise_of_the_held_out_error_does_not_make_exact_data_noisy():
    x, y, z = np.ogrid[-1:1:48j, -1:1:48j, -1:1:16j]
    volume = 100.0 * (x**2 + y**2 + z**2 < 0.7) + 50.0 * (abs(x) + abs(y) < 0.4)
    operator = maol.learn(maol.sample_patches(volume + 1, (5, 5, 5), 2000)).operator
    phi = maol.FourierSampling(maol.radial_mask((48, 48), 0.2), volume.shape, real=True)
    report = maol.reconstruct(phi.forward(volume), phi, operator, full_output=True)[1]
    assert report.noise.sigma == 0
