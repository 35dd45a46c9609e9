"""The sizes and settings of a run, and the figures that the paper prints."""

from dataclasses import dataclass, replace

from .baselines.aksvd import AnalysisKSVD
from .baselines.dlmri import DLMRI
from .baselines.goal import GOAL, MatrixDenoiser
from .baselines.recpf import RecPF

SEED = 0  # of the noise, the training patches and every baseline
SIGMAS = (5, 15)
SAMPLED = 0.2
PATCH = (5, 5, 5)

PRINTED_NU = 1000
PRINTED_LAMBDA_PER_SIGMA = 200
PRINTED_FOURIER_LAMBDA = 1500
NORMALIZERS = (216, 216 * 125)  # two readings of M: the operator's rows, and its entries

# PSNR and MSSIM; in Table 1 also the minutes of learning and of reconstruction.
PRINTED_TABLE_1 = {
    ("AKSVD", 5): (38.41, 0.968, 980, 840),
    ("AKSVD", 15): (28.83, 0.798, 980, 840),
    ("MAOL", 5): (38.55, 0.971, 18, 12),
    ("MAOL", 15): (30.64, 0.851, 18, 12),
}
PRINTED_TABLE_2 = {"RecPF": (26.06, 0.788), "DLMRI": (27.35, 0.818), "MAOL": (27.90, 0.847)}
PRINTED_DLMRI_SPEEDUP = 8

# A row is named by its method, then a comma and its form. Claims are judged against every form.
AUTHORS = ", authors' settings"
UNLEARNED = ", DCT start without learning"
TUNED_PRIOR = "MAOL, tuned default prior"
PRINTED = "MAOL, printed λ and ν, M = {}"


@dataclass(frozen=True)
class Protocol:
    """Everything that a run can vary.

    Attributes:
        side: The side of the test cube.
        patches: The number of training patches.
        few_patches: The smaller training sets that are tried.
        few_side: The side of the part of the cube on which their operators are scored.
        patch_sides: The patch sizes whose cost is measured.
        other_side: The most entries along an axis of the data of other orders.
        repeats: A quick call is timed as the best of this many.
        aksvd: Each variant, by name and σ.
        fourier: Each baseline of Table 2, by name.
        goal: The unstructured learner.
        denoisers: For the "separable" and the "unstructured" operator as a matrix.
    """

    side: int
    patches: int
    few_patches: tuple[int, ...]
    few_side: int
    patch_sides: tuple[int, ...]
    other_side: int
    repeats: int
    aksvd: dict[tuple[str, int], AnalysisKSVD]
    fourier: dict[str, RecPF | DLMRI]
    goal: GOAL
    denoisers: dict[str, MatrixDenoiser]


# The baselines' settings are the outcome of `python -m paper_repro.tune`.
_TUNED_AKSVD = AnalysisKSVD(training_patches=4000, iterations=4)
FULL = Protocol(
    side=70,
    patches=20_000,
    few_patches=(20, 200, 2000),
    few_side=40,
    patch_sides=(3, 4, 5, 6, 7, 8, 9),
    other_side=512,
    repeats=3,
    aksvd={
        ("AKSVD", 5): replace(_TUNED_AKSVD, diversity=30, activity=3.5, error=1.05),
        ("AKSVD", 15): replace(_TUNED_AKSVD, error=1.1),
        **{("AKSVD" + AUTHORS, sigma): AnalysisKSVD() for sigma in SIGMAS},
        ("AKSVD" + UNLEARNED, 5): AnalysisKSVD(start="dct", iterations=0, error=1.1),
        ("AKSVD" + UNLEARNED, 15): AnalysisKSVD(start="dct", iterations=0, error=1.05),
    },
    fourier={
        "RecPF": RecPF(tv=3e-5, wavelet=1e-5, levels=1, iterations=20),
        "DLMRI": DLMRI(
            patch=4,
            borders="symmetric",
            atoms=80,
            rounds=480,
            training_patches=1000,
            sparsity=1,
            max_atoms=5,
            first_error=0.035,
            last_error=0.015,
        ),
        "DLMRI" + AUTHORS: DLMRI(),
    },
    goal=GOAL(mu=0.001),
    denoisers={"separable": MatrixDenoiser(weight=0.0027), "unstructured": MatrixDenoiser()},
)

QUICK = replace(
    FULL,
    side=16,
    patches=1000,
    few_patches=(100,),
    few_side=12,
    patch_sides=(3, 5),
    other_side=24,
    repeats=1,
    aksvd={
        key: replace(m, training_patches=1000, iterations=min(m.iterations, 2))
        for key, m in FULL.aksvd.items()
    },
    fourier={
        name: replace(method, rounds=5) if isinstance(method, DLMRI) else method
        for name, method in FULL.fourier.items()
    },
    goal=replace(FULL.goal, iterations=15),
)
