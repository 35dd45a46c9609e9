"""The experiments of Seibert et al. (2014), run by `python -m paper_repro`."""
