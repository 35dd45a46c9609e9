"""`maol tune`: a prior tuned for the least denoising error on the user's volumes."""

from argparse import Namespace

import maol
from maol.cli.files import check_destination, read_prior, training_volumes
from maol.cli.terminal import progress_bar


def run(options: Namespace) -> None:
    """Tune a prior on the inputs, and save it."""
    if options.noise != "gaussian" and not options.noisy:
        raise ValueError("--noise describes noisy inputs; add --noisy")
    check_destination(options.output, [*options.inputs, options.prior])
    start = read_prior(options)
    order = None if start is None else start.order
    volumes = training_volumes(options, order)

    budget = {}  # without the flag, `maol.tune` has its own default
    if options.iterations:
        budget["iterations"] = options.iterations
    with progress_bar("tuning") as progress:
        prior = maol.tune(
            volumes,
            noisy=options.noisy,
            noise=options.noise,
            prior=start,
            sigmas=options.sigma,
            seed=options.seed,
            progress=progress,
            **budget,
        )
    prior.save(options.output)
