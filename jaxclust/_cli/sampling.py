"""The flags that choose a prior and a sampler for `fit`, and the run that they describe."""

import argparse
from typing import TYPE_CHECKING, Any

from jaxclust._cli import options
from jaxclust._cli.messages import say
from jaxclust._runtime.checks import counted

if TYPE_CHECKING:
    from jaxclust._data.table import DataTable
    from jaxclust.models import Family, Posterior
    from jaxclust.priors import Prior


def add_prior_options(group: Any) -> None:
    group.add_argument(
        "--prior",
        choices=("dirichlet-process", "pitman-yor", "finite"),
        help="on partitions (default: dirichlet-process, or the one that a flag below implies)",
    )
    group.add_argument(
        "--concentration",
        type=options.positive,
        metavar="ALPHA",
        help="fix it; more gives more clusters (default: sampled under Gamma(4, 2))",
    )
    group.add_argument("--discount", type=float, metavar="D", help="pitman-yor's (default: 0.25)")
    group.add_argument(
        "--components", type=options.whole(1), metavar="N", help="finite: the most clusters"
    )


def add_sampler_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the sampler")
    group.add_argument(
        "--sampler",
        choices=("auto", "collapsed", "blocked"),
        default="auto",
        help="default: collapsed up to 2,000 items and 20,000 values, and blocked beyond",
    )
    for flag, name, least, text in (
        ("--chains", "n_chains", 1, "default: 4"),
        ("--draws", "n_draws", 1, "kept from each chain (default: 250 collapsed, 125 blocked)"),
        ("--burn-in", "burn_in", 0, "sweeps left out (default: 1000 collapsed, 500 blocked)"),
        ("--thin", "thin", 1, "sweeps to a draw (default: 10 collapsed, 4 blocked)"),
        ("--truncation", "truncation", 2, "blocked: the most components (default: up to 256)"),
    ):
        group.add_argument(flag, dest=name, type=options.whole(least), metavar="N", help=text)


def chosen_prior(args: argparse.Namespace) -> "Prior":
    from jaxclust import priors
    from jaxclust.models._sample import CONCENTRATION

    owners = {"discount": "pitman-yor", "components": "finite"}
    given = options.given(args, *owners)
    name = args.prior or next((owners[flag] for flag in given), "dirichlet-process")
    for flag in given:
        if owners[flag] != name:
            raise ValueError(f"`{flag}` is for --prior {owners[flag]}, not {name}. Leave it out.")
    concentration = args.concentration or CONCENTRATION
    if name == "pitman-yor":
        return priors.PitmanYor(concentration, **given)
    if name == "finite":
        if args.components is None:
            raise ValueError("--prior finite needs `components`, the most clusters.")
        return priors.FiniteDirichlet(args.components, concentration)
    return priors.DirichletProcess(concentration)


def chosen_sampler(args: argparse.Namespace) -> Any:
    from jaxclust.models import Blocked

    if args.truncation is None:
        return args.sampler
    if args.sampler == "collapsed":
        raise ValueError("`truncation` is for the blocked sampler; the collapsed one has none.")
    return Blocked(truncation=args.truncation)


def draw(
    table: "DataTable", family: "Family | None", args: argparse.Namespace, checkpoint: str
) -> "Posterior":
    """Sample as the flags say, going on from `checkpoint` if it exists."""
    from jaxclust.models import sample

    settings = options.given(args, "n_chains", "n_draws", "burn_in", "thin", "seed", "memory_limit")
    try:
        posterior = sample(
            table.values,
            family,
            chosen_prior(args),
            sampler=chosen_sampler(args),
            item_names=table.item_names,
            checkpoint=checkpoint,
            progress=args.progress,
            **settings,
        )
    except KeyboardInterrupt:
        say("Run the same command again to go on from where the chains stopped.")
        raise
    low, high = int(posterior.n_labels.min()), int(posterior.n_labels.max())
    say(
        f"Sampled {counted(posterior.n_chains, 'chain')} in {posterior.run['seconds']:.1f} s "
        f"({type(posterior.family).__name__} components, {posterior.run['sampler']} Gibbs): "
        f"{counted(posterior.n_draws, 'draw')} of {f'{low:,} to ' * (low < high)}"
        f"{counted(high, 'cluster')}."
    )
    return posterior
