"""Find the genes of a result among the names that another file gives."""

from collections.abc import Collection, Sequence

from jaxclust._io.item_names import canonical
from jaxclust._runtime.checks import percent, some, warn
from jaxclust._runtime.errors import InputError, InputWarning, Option

FEW = 0.25
"""If a smaller share of the shorter list is found in the other, their names differ in kind."""


def matched_genes(genes: Sequence[str], others: Collection[str], option: str) -> dict[str, int]:
    """For each of `others` that names one of `genes`, that gene's first position.

    Case counts, unless most matches would be lost by it, as between mouse and human symbols.
    """

    def matches(fold: bool) -> dict[str, int]:
        def key(name: str) -> str:
            return canonical(name).casefold() if fold else canonical(name)

        position = {key(name): i for i, name in reversed([*enumerate(genes)])}
        return {name: position[key(name)] for name in others if key(name) in position}

    exact, loose = matches(fold=False), matches(fold=True)
    both = f"It has {some(sorted(others), 3)}, and the genes are {some(genes, 3)}."
    fix = " Use the same kind of identifier in both."
    if not loose:
        raise InputError("no_match", Option(option), f" names none of the genes. {both}{fix}")
    if 2 * len(exact) < len(loose):
        text = " writes the genes in another case, so they were matched without regard to case."
        warn(InputWarning("other_case", Option(option), text))
        exact = loose
    if (share := len(exact) / min(len(genes), len(others))) < FEW:
        text = f" has few names that match a gene: {len(exact):,}, or {percent(share)}. {both}{fix}"
        warn(InputWarning("few_matches", Option(option), text))
    return exact
