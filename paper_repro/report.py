"""The results of a run as Markdown, alone or within a page of the manual."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from .claims import Claim, judge
from .findings import findings
from .protocol import PRINTED_TABLE_1, PRINTED_TABLE_2, SIGMAS
from .separability import KINDS, SIGMA
from .store import Step

BEGIN, END = "<!-- begin generated results -->", "<!-- end generated results -->"


def markdown(results: dict[str, Any], picture: str) -> str:
    """Return every table, given what results.json holds and the file name of the figure."""
    protocol = results["protocol"]
    claims = judge(results["denoising"], results["fourier"])
    sections = {
        "This run": _provenance(results),
        "What it found": findings(claims, results["denoising"], results["fourier"]),
        "The paper's claims": _claims(claims),
        "Table 1: denoising": _denoising(results["denoising"]),
        "Table 2: radial Fourier samples": _fourier(results["fourier"]),
        "The figure": f"![The mask, and a slice of each reconstruction]({picture})\n\n"
        f"The middle slice of {results['truth']}; (a) to (d) are the paper's panels. "
        "Each PSNR is that of the whole volume.",
        "Separable against unstructured": _structure(results["structure"], results["denoising"]),
        "Few training patches": _few_patches(results["few_patches"], protocol["few_side"]),
        "Patch size": _patch_size(results["patch_size"], protocol["patches"]),
        "Other orders": _orders(results["orders"]),
    }
    return "\n\n".join(f"## {title}\n\n{text}" for title, text in sections.items()) + "\n"


def split_page(page: Path) -> tuple[str, str]:
    """Return the text of a page before and after its generated part, with the markers."""
    before, _, rest = page.read_text("utf-8").partition(BEGIN)
    _, end, after = rest.partition(END)
    if not end:
        raise ValueError(f"--page {page} has no place for results; add the lines {BEGIN} and {END}")
    return f"{before}{BEGIN}\n\n", f"\n{END}{after}"


def _provenance(results: dict[str, Any]) -> str:
    protocol = results["protocol"]
    versions = ", ".join(f"{name} {number}" for name, number in results["versions"].items())
    lines = [
        f"- Test volume: the central {protocol['side']}³ voxels of {results['truth']}.",
        f"- Training: {protocol['patches']} patches of {results['training']}.",
        "- Seed {seed}. Processor: {processor}; threads: {threads}.".format_map(results),
        f"- {versions}.",
    ]
    if results["quick"]:
        lines.insert(
            0,
            "- **A `--quick` run: it checks the code. Its figures and verdicts say "
            "nothing about the paper, and its times include compilation.**",
        )
    return "\n".join(lines)


def _claims(claims: list[Claim]) -> str:
    def cells(claim: Claim) -> list[str]:
        def lead(value: float) -> str:
            return f"{value:+.2f} dB" if claim.unit == "dB" else _ratio(value)

        others = [f"{lead(v)} ({k})" for k, v in claim.leads.items() if k != claim.strongest]
        figures = lead(claim.printed), lead(claim.measured)
        return [claim.text, *figures, claim.verdict, claim.strongest, "; ".join(others)]

    header = ["MAOL…", "lead in the paper", "lead here", "verdict", "strongest form"]
    return (
        "A baseline can have several forms, each a row in the tables below. A claim is judged "
        "against the strongest: the most accurate form for a claim on quality, and the fastest for "
        "a claim on speed. It **held** if MAOL leads by at least the paper's margin, **held in "
        "direction only** if it leads by less, and **failed** otherwise. The margins in denoising "
        "are those of the paper's Table 1; its text calls the quality of the two methods "
        "comparable at moderate noise.\n\n"
    ) + _table([*header, "lead over the other forms"], map(cells, claims))


def _denoising(rows: list[Step]) -> str:
    def cells(row: Step) -> list[Any]:
        printed = PRINTED_TABLE_1.get((row["method"], row["sigma"]))
        paper = "{:.2f} dB, {:.3f}, {} min, {} min".format(*printed) if printed else ""
        return [row["method"], row["sigma"], *_quality(row), *_times(row), paper]

    header = ["method", "σ", "PSNR (dB)", "MSSIM", "learning", "denoising", "the paper's figures"]
    return _table(header, map(cells, rows))


def _fourier(rows: list[Step]) -> str:
    def cells(row: Step) -> list[Any]:
        printed = PRINTED_TABLE_2.get(row["method"])
        paper = "{:.2f} dB, {:.3f}".format(*printed) if printed else ""
        return [row["method"], *_quality(row), _time(row["seconds"]), paper]

    return _table(["method", "PSNR (dB)", "MSSIM", "time", "the paper's figures"], map(cells, rows))


def _structure(rows: list[Step], denoising: list[Step]) -> str:
    groups = {
        "unstructured (GOAL)": [row for row in rows if row["kind"] == "unstructured"],
        "separable, multiplied out": [row for row in rows if row["kind"] == "separable"],
        "separable, as in Table 1": [row for row in denoising if row["method"] == "MAOL"],
    }
    goal, matrix, ours = groups.values()
    margins = " and ".join(
        f"{a['psnr'] - b['psnr']:+.2f} dB at σ = {sigma}"
        for sigma, a, b in zip(SIGMAS, matrix, goal, strict=True)
    )
    learning = goal[0]["learning_seconds"] / ours[0]["learning_seconds"]
    restoring = sum(row["seconds"] for row in goal) / sum(row["seconds"] for row in ours)
    table = _table(
        ["operator", "σ", "PSNR (dB)", "MSSIM", "learning", "denoising"],
        ([name, r["sigma"], *_quality(r), *_times(r)] for name in groups for r in groups[name]),
    )
    return (
        "GOAL learns one full matrix where MAOL learns three small factors. To compare the two in "
        "the same denoiser, the factors are also multiplied out into one matrix.\n\n"
        f"{table}\n\nIn the same denoiser, separability changes the PSNR by {margins}. "
        f"With its own kernels the separable operator learns {_ratio(learning)} "
        f"and denoises {_ratio(restoring)} as fast."
    )


def _few_patches(rows: list[Step], side: int) -> str:
    def cells(pair: Sequence[Step]) -> list[Any]:
        terms = [f"{r['own']:.0f} / " if r["own"] else "" for r in pair]
        return [
            pair[0]["patches"] or "none (the start)",
            *(f"{row['psnr']:.2f}" for row in pair),
            *(f"{own}{row['fresh']:.0f}" for own, row in zip(terms, pair, strict=True)),
        ]

    header = ["patches", *(f"{name}, {kind}" for name in ("PSNR (dB)", "g²") for kind in KINDS)]
    return (
        f"PSNR is on the central {side}³ voxels at σ = {SIGMA}. g² is the data term of the "
        "learning cost, first on the training patches and then on new ones. Where the second is "
        "much larger, the operator has overfitted.\n\n"
    ) + _table(header, map(cells, zip(rows[::2], rows[1::2], strict=True)))


def _patch_size(rows: list[Step], patches: int) -> str:
    def cells(row: Step) -> list[Any]:
        ratio = row["unstructured"]["seconds"] / row["separable"]["seconds"]
        entries = (row[kind]["entries"] for kind in KINDS)
        times = (_time(row[kind]["seconds"]) for kind in KINDS)
        return [f"{row['side']}³", *entries, *times, _ratio(ratio)]

    header = ["patch", *(f"{name}, {kind}" for name in ("entries", "time") for kind in KINDS)]
    return (
        f"One learning cost and gradient on {patches} patches, in float32, with n + 1 rows for a "
        "side of n.\n\n"
    ) + _table([*header, "ratio of times"], map(cells, rows))


def _orders(rows: list[Step]) -> str:
    def cells(row: Step) -> list[Any]:
        shape, *factors = ("×".join(map(str, sizes)) for sizes in [row["shape"], *row["factors"]])
        scores = (f"{row[key]:.2f}" for key in ("noisy_psnr", "tv_psnr", "psnr"))
        return [row["data"], shape, ", ".join(factors), *scores, *_times(row)]

    header = ["data", "shape", "factors", "noisy", "TV", "MAOL", "learning", "denoising"]
    return (
        "The order is the number of axes of the data. The columns noisy, TV (total variation) and "
        f"MAOL give the PSNR in dB at σ = {SIGMA}.\n\n"
    ) + _table(header, map(cells, rows))


def _quality(row: Step) -> list[str]:
    return [f"{row['psnr']:.2f}", f"{row['mssim']:.3f}"]


def _times(row: Step) -> list[str]:
    return [_time(row.get("learning_seconds")), _time(row["seconds"])]


def _time(seconds: float | None) -> str:
    if seconds is None:
        return ""
    return f"{1000 * seconds:.3g} ms" if seconds < 0.1 else f"{seconds:.3g} s"


def _ratio(value: float) -> str:
    return f"{value:.0f}×" if value >= 10 else f"{value:.2g}×"


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
