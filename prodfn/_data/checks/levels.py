"""Terms that are in levels, where the formula needs logs."""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array, thinned
from ..._core.sample import Needs, Sample
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.wording import listing

_FEWEST_ROWS = 20
_WIDEST_LOGS = 1.5  # a standard deviation, at which the 90th percentile is 47 times the 10th


def _skewness(x: Array) -> float:
    x = x - x.mean()
    squares = x * x
    return float((squares @ x) / len(x) / squares.mean() ** 1.5)


def _looks_like_levels(x: Array) -> bool:
    """Logs of real quantities stay below 100, spread over a few units and are not very skewed."""
    x = x[np.isfinite(x)]
    if not len(x):
        return False
    if abs(x).max() > 100 or x.std() > 10:
        return True
    if x.min() <= 0 or (skewness := _skewness(x)) < 2:
        return False
    return abs(_skewness(np.log(x))) < skewness / 3


def looks_unlogged(productivity: Array) -> bool:
    """Log productivity spreads less than the log of a size, so a milder skew gives it away."""
    x = productivity[thinned(len(productivity), 50_000)]
    x = x[np.isfinite(x)]
    if len(x) < _FEWEST_ROWS or not x.std():
        return False
    if _looks_like_levels(x):
        return True
    if x.min() <= 0 or x.std() < _WIDEST_LOGS or (skewness := _skewness(x)) < 0.5:
        return False
    return abs(_skewness(np.log(x))) < skewness / 2


def level_doubts(sample: Sample, needs: Needs, explained: frozenset[str]) -> Doubts:
    """`explained` are the terms whose odd values have a doubt of their own."""
    names = sample.names
    variables = {names.output: sample.output}
    if names.revenue and sample.revenue is not None:
        variables[names.revenue] = sample.revenue
    variables |= zip(names.inputs, (*sample.free.T, *sample.state.T), strict=True)
    # Past the proxy itself, the third part may hold anything that shifts its demand.
    third_part = names.third_part
    if needs.third_part == "proxy":
        third_part = third_part[: needs.proxies]
    variables |= zip(third_part, sample.third_part.T, strict=False)
    suspects = [
        name
        for name, x in variables.items()
        if not (name.startswith(("log(", "np.log(")) or name in {*names.traits, *explained})
        and _looks_like_levels(x)
    ]
    if not suspects:
        return ()
    doubt = Doubt(
        "levels-for-logs",
        "{terms} {look} like levels, not logs, and every term of the formula must be in logs. "
        "Write log({first}), or check the column for missing-value codes such as -999.",
        terms=listing(suspects),
        look="looks" if len(suspects) == 1 else "look",
        first=suspects[0],
    )
    return (doubt,)
