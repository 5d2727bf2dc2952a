"""Signs that a table is not what the formula takes it for."""

from __future__ import annotations

import re

import numpy as np

from .._core.arrays import Array, thinned
from .._core.sample import Needs, Sample
from .._errors import listing

_LEAST_MASS = 0.02  # of the rows; winsorizing at 1% puts fewer on one value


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


def level_doubts(sample: Sample, needs: Needs) -> tuple[str, ...]:
    names = sample.names
    variables = {names.output: sample.output}
    if names.revenue and sample.revenue is not None:
        variables[names.revenue] = sample.revenue
    variables |= zip(names.inputs, sample.inputs.T, strict=True)
    # Past the proxy itself, the third part may hold anything that shifts its demand.
    third = names.third[: needs.proxies] if needs.third == "proxy" else names.third
    variables |= zip(third, sample.third.T, strict=False)
    suspects = [
        name
        for name, x in variables.items()
        if not (name.startswith(("log(", "np.log(")) or name in names.traits)
        and _looks_like_levels(x)
    ]
    if not suspects:
        return ()
    return (
        f"{listing(suspects)} {'looks' if len(suspects) == 1 else 'look'} like levels, not logs, "
        f"and every term of the formula must be in logs. Write log({suspects[0]}), or check the "
        "column for missing-value codes such as -999.",
    )


def mass_point_doubts(sample: Sample, needs: Needs) -> tuple[str, ...]:
    """A proxy must rise strictly with productivity. Rounded ones have no one value stand out."""
    if not needs.optional_proxy:
        return ()
    proxy = sample.third[thinned(len(sample), 20_000), 0]
    values, counts = np.unique(proxy[np.isfinite(proxy)], return_counts=True)
    if len(values) < 2:
        return ()
    second, first = np.argsort(counts, kind="stable")[-2:]
    if counts[first] < max(_LEAST_MASS * counts.sum(), 8, 3 * counts[second]):
        return ()
    share = np.mean(sample.third[sample.proxied, 0] == values[first])
    name = sample.names.third[0]
    plain = re.fullmatch(
        r"(?:np\.)?(?:log|log1p|arcsinh)\((?:[\d.e-]+ \+ )?(.+?)(?: \+ [\d.e-]+)?\)", name
    )
    padded = plain and first == 0 and name.removeprefix("np.") != f"log({plain[1]})"
    remedy = f"Write log({plain[1]})" if plain and padded else "Make those values missing"
    return (
        f"The proxy {name} has a mass point: {share:.0%} of the rows have the same value, "
        f"{values[first]:.4g}, as when zeros are kept. It cannot reveal their productivity, which "
        f"biases the estimates. {remedy}: such rows then serve only as the later of two periods.",
    )
