"""A proxy must rise strictly with productivity, which it cannot where many rows share a value."""

from __future__ import annotations

import numpy as np

from ..._core.arrays import thinned
from ..._core.sample import Sample
from ..._diagnostics.doubt import Doubt, Doubts, Example
from ..._diagnostics.wording import quoted
from ..formula.grammar import Roles
from ..terms.columns import Builder

# Shares of the rows. Winsorizing at 1%, or at 5% on both sides, stays under them.
_ALONE = 0.02
_PAIRED = 0.075
_ANYWHERE = 0.15
_FEWEST_ROWS = 8


_MASS_POINT = (
    "The proxy {proxy} has a mass point: {share:.0%} of the rows {have} {what}. It cannot reveal "
    "their productivity, which biases the estimates. {remedy}: such rows then serve only as "
    "the later of two periods."
)


def mass_point_doubts(sample: Sample, roles: Roles, builder: Builder) -> Doubts:
    """`sample` holds the rows used."""
    fields: dict[str, object]
    if zeros := _kept_zeros(sample, roles, builder):
        column, share = zeros
        fields = {"have": "have zero for", "what": column, "remedy": f"Write log({quoted(column)})"}
    elif mass := _repeated_value(sample):
        value, share = mass
        firms = len(np.unique(sample.firm[sample.third_part[:, 0] == value]))
        fields = {
            "have": "have the same value,",
            "what": Example(f"{value:.4g}", firms),
            "remedy": "Make those values missing",
        }
    else:
        return ()
    proxy = sample.names.third_part[0]
    return (Doubt("proxy-mass-point", _MASS_POINT, proxy=proxy, share=share, **fields),)


def _kept_zeros(sample: Sample, roles: Roles, builder: Builder) -> tuple[str, float] | None:
    """Zeros in the one column that the proxy reads beside state inputs and deflators."""
    proxy = roles.third_part[0]
    own = builder.current(proxy).difference(*map(builder.current, roles.state))
    if len(own) > 1:
        own = {column for column in own if not builder.is_deflator(column)}
    if len(own) != 1 or proxy.factors[0].is_column:
        return None
    (column,) = own
    values = builder.column(column)
    if len(values) != len(sample):
        values = values[builder.usable]
    proxied = sample.proxied
    if not proxied.all():
        values = values[proxied]
    zeros = np.count_nonzero(values == 0)
    if zeros < max(_ALONE * len(values), _FEWEST_ROWS) or 2 * np.count_nonzero(values < 0) > zeros:
        return None
    return column, zeros / len(values)


def _repeated_value(sample: Sample) -> tuple[float, float] | None:
    """The proxy's most common value and its share of the rows, if that is a mass point.

    Rounding repeats many values, so a small mass counts only if it stands out.
    """
    proxy = sample.third_part[thinned(len(sample), 20_000), 0]
    values, counts = np.unique(proxy[np.isfinite(proxy)], return_counts=True)
    if len(values) < 3 or counts.max() < _FEWEST_ROWS:
        return None
    third, second, first = np.sort(counts)[-3:] / counts.sum()
    alone = max(_ALONE, 3 * second)
    paired = max(_PAIRED, 3 * third)  # with a second mass, such as at the other end
    if first < min(alone, paired, _ANYWHERE):
        return None
    value = float(values[counts.argmax()])
    return value, float(np.mean(sample.third_part[sample.proxied, 0] == value))
