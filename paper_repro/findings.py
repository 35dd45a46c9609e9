"""What a run found, in sentences whose figures and conclusions both follow from its rows."""

from .claims import Claim
from .protocol import NORMALIZERS, PRINTED, SIGMAS, TUNED_PRIOR, UNLEARNED
from .store import Step

LITTLE = 0.3  # dB; a mean gain under this is called little, as it is hard to see in a picture
FOURIER = "in the Fourier experiment"

Scores = dict[str, dict[str, float]]  # the PSNR, by experiment and by the name of the row


def findings(claims: list[Claim], denoising: list[Step], fourier: list[Step]) -> str:
    """Return a Markdown list of the conclusions."""
    noisy = {
        f"at σ = {sigma}": {r["method"]: r["psnr"] for r in denoising if r["sigma"] == sigma}
        for sigma in SIGMAS
    }
    scores = noisy | {FOURIER: {row["method"]: row["psnr"] for row in fourier}}
    items = [
        _tally(claims),
        "**The paper's learning {} its start.** Here, learning starts from the DCT. "
        "Against that start, the learned operator scores {}.".format(
            *_compare(scores, "MAOL", "MAOL" + UNLEARNED)
        ),
        "**AKSVD's learning {} the DCT.** Against the same DCT operator in AKSVD's own denoiser, "
        "tuned AKSVD scores {}.".format(*_compare(noisy, "AKSVD", "AKSVD" + UNLEARNED)),
        "**The tuned default prior {} the paper's model.** It is trained "
        "for the least denoising error, and has a richer penalty. Against the paper's model it "
        "scores {}.".format(*_compare(scores, TUNED_PRIOR, "MAOL")),
        _printed(scores),
    ]
    return "\n".join(f"- {item}" for item in items)


def _tally(claims: list[Claim]) -> str:
    verdicts = [claim.verdict for claim in claims]
    counts = [f"{verdicts.count(v)} {v}" for v in ("held", "held in direction only", "failed")]
    return f"**Of {len(claims)} claims, {_listed(counts)}**, against the strongest baselines."


def _compare(scores: Scores, method: str, other: str) -> tuple[str, str]:
    """A verb for the mean gain of `method` over `other`, and the gain in each experiment."""
    gains = {where: psnr[method] - psnr[other] for where, psnr in scores.items()}
    mean = sum(gains.values()) / len(gains)
    verb = "improves on" if mean >= LITTLE else "adds little to"
    figures = [f"{_margin(gain)} {where}" for where, gain in gains.items()]
    return verb if mean > 0 else "does not improve on", _listed(figures)


def _printed(scores: Scores) -> str:
    fourier, sentences = scores[FOURIER], []
    for m in NORMALIZERS:
        psnr = fourier[PRINTED.format(m)]
        sentences.append(
            f"Against the library's weights, M = {m} scores "
            f"{_compare(scores, PRINTED.format(m), 'MAOL')[1]}. There it reaches {psnr:.2f} dB, "
            f"which is {_margin(psnr - fourier['zero filling'])} than zero filling."
        )
    opening = "**The printed λ and ν need a value of M**, which the paper does not give."
    return "\n    - ".join([opening, *sentences])


def _margin(gain: float) -> str:
    return f"{abs(gain):.2f} dB {'lower' if gain < 0 else 'higher'}"


def _listed(items: list[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}"
