"""The paper's claims, held against the measured rows."""

from dataclasses import dataclass
from statistics import mean

from .protocol import PRINTED_DLMRI_SPEEDUP, PRINTED_TABLE_1, PRINTED_TABLE_2, SIGMAS
from .store import Step


@dataclass(frozen=True)
class Claim:
    """MAOL's lead over a baseline: a difference in "dB", or a ratio of times in "×".

    Attributes:
        printed: The lead in the paper.
        leads: The measured lead over each form of the baseline, by the name of its row.
    """

    text: str
    unit: str
    printed: float
    leads: dict[str, float]

    @property
    def strongest(self) -> str:
        """The form that leaves MAOL the least lead: the most accurate, or the fastest."""
        return min(self.leads, key=self.leads.__getitem__)

    @property
    def measured(self) -> float:
        """The lead over the strongest form."""
        return self.leads[self.strongest]

    @property
    def verdict(self) -> str:
        """Whether MAOL leads the strongest form by the printed margin, by less, or not at all."""
        if round(self.measured, 2) >= self.printed:  # the paper prints two decimals
            return "held"
        level = 0 if self.unit == "dB" else 1
        return "held in direction only" if self.measured > level else "failed"


def judge(denoising: list[Step], fourier: list[Step]) -> list[Claim]:
    """Return the paper's comparisons of PSNR and of time."""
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

    names = [row["method"] for row in rows if row.get(key) is not None]
    leads = {name: lead(name) for name in names if name.partition(",")[0] == baseline}
    return Claim(text, "dB" if key == "psnr" else "×", round(printed, 2), leads)
