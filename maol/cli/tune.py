"""`maol tune`."""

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
    volumes = training_volumes(options, start and start.order)
    budget = {"iterations": options.iterations} if options.iterations else {}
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
