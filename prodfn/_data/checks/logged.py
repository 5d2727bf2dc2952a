"""Whether money that should be in levels was given in logs."""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array, thinned
from ..._diagnostics.doubt import Doubt
from ..._diagnostics.wording import listing

_FEWEST_ROWS = 10


def looks_logged(values: Array, logs: Array) -> bool:
    """`logs` holds the log of a related size, such as that of the input that the money buys.

    Money in levels moves in proportion to that size. Its log moves one for one with `logs`.
    """
    known = np.flatnonzero(np.isfinite(values) & np.isfinite(logs) & (values > 0))
    known = known[thinned(len(known), 50_000)]
    x = values[known]
    size = logs[known]
    if len(x) < _FEWEST_ROWS or np.quantile(x, 0.99) > 45 or not (x.std() and size.std()):
        return False
    if not 0.25 < x.std() / size.std() < 2.5:
        return False
    as_given, in_logs = np.corrcoef([size, x, np.log(x)])[0, 1:]
    narrow = np.log(x).std() < 0.4 * min(size.std(), x.std())
    return bool((narrow and as_given > 0.3) or 1 - as_given**2 < 0.5 * (1 - in_logs**2) - 1e-9)


def looks_logged_alone(values: Array) -> bool:
    """Without a related size. Firms' sizes vary by much of their mean, and their logs do not."""
    x = values[thinned(len(values), 50_000)]
    x = x[np.isfinite(x)]
    return bool(len(x) > 100 and x.max() < 40 and 0.3 < x.std() < 0.35 * x.mean())


def logs_doubt(arguments: list[str]) -> Doubt:
    verb = "look" if len(arguments) > 1 or arguments == ["weights"] else "looks"
    wording = (
        "{arguments} must be in levels, and {verb} like logs. "
        'For a column in logs, write "exp(name)".'
    )
    return Doubt("logs-for-levels", wording, arguments=listing(arguments), verb=verb)
