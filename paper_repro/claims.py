"""The paper's claims, held against the measured rows."""

from dataclasses import dataclass
from statistics import mean

from .protocol import AUTHORS, PRINTED_DLMRI_SPEEDUP, PRINTED_TABLE_1, PRINTED_TABLE_2, SIGMAS
from .store import Step


@dataclass(frozen=True)
class Claim:
    """MAOL's lead over a baseline: a difference in "dB", or a ratio of times in "×".

    Attributes:
        printed: The lead in the paper.
        measured: The lead over the tuned baseline.
        untuned: The lead over the baseline with its authors' settings, where that was run.
    """

    text: str
    unit: str
    printed: float
    measured: float
    untuned: float | None

    @property
    def verdict(self) -> str:
        """Whether MAOL leads the tuned baseline by the printed margin, by less, or not at all."""
        if round(self.measured, 2) >= self.printed:  # the paper prints two decimals
            return "held"
        level = 0 if self.unit == "dB" else 1
        return "held in direction only" if self.measured > level else "failed"


def judge(denoising: list[Step], fourier: list[Step]) -> list[Claim]:
    """Return every comparison that the paper makes."""
    claims = []
    for sigma in SIGMAS:
        rows = [row for row in denoising if row["sigma"] == sigma]
        printed = PRINTED_TABLE_1["MAOL", sigma][0] - PRINTED_TABLE_1["AKSVD", sigma][0]
        claims.append(_claim(f"Denoises better than AKSVD at σ = {sigma}", printed, rows, "AKSVD"))
    ours, theirs = (PRINTED_TABLE_1[name, SIGMAS[0]][2:] for name in ("MAOL", "AKSVD"))
    learning, restoring = theirs[0] / ours[0], theirs[1] / ours[1]
    lead = {name: PRINTED_TABLE_2["MAOL"][0] - row[0] for name, row in PRINTED_TABLE_2.items()}
    return [
        *claims,
        _claim("Learns faster than AKSVD", learning, denoising, "AKSVD", "learning_seconds"),
        _claim("Denoises faster than AKSVD", restoring, denoising, "AKSVD", "seconds"),
        _claim("Reconstructs better than DLMRI", lead["DLMRI"], fourier, "DLMRI"),
        _claim(
            "Reconstructs faster than DLMRI", PRINTED_DLMRI_SPEEDUP, fourier, "DLMRI", "seconds"
        ),
        _claim("Reconstructs better than RecPF", lead["RecPF"], fourier, "RecPF"),
    ]


def _claim(text: str, printed: float, rows: list[Step], baseline: str, key: str = "psnr") -> Claim:
    def value(method: str) -> float:
        return mean(row[key] for row in rows if row["method"] == method)

    def lead(method: str) -> float:
        return value("MAOL") - value(method) if key == "psnr" else value(method) / value("MAOL")

    was_run = any(row["method"] == baseline + AUTHORS for row in rows)
    untuned = lead(baseline + AUTHORS) if was_run else None
    return Claim(text, "dB" if key == "psnr" else "×", round(printed, 2), lead(baseline), untuned)
