"""Whether a proxy estimator needs period effects that it was not given."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._contract.estimate import Estimate, Refit
from ..._core.arrays import Array, thinned
from ..._core.sample import Sample
from ..._diagnostics.check import Assumption, Checks
from ..._diagnostics.doubt import Doubt
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import listing, quoted

_LEAST_SHARE = 0.05  # of the first stage's residual variance, to be worth another fit
_LEAST_MOVE = 0.03  # in an elasticity, to be worth a warning
_LEAST_ERRORS = 2  # the same, in standard errors
_ROWS = 20_000  # enough to measure that share


PERIOD_EFFECTS = Assumption(
    "period-effects",
    "Stable proxy",
    "the demand for the proxy does not shift between periods",
    explains=True,
).declared()


def period_checks(
    solve: Refit, sample: Sample, estimate: Estimate, errors: Array, time: str
) -> Checks:
    """Prices that move the demand for the proxy leave period means in the first stage's residual.

    So does a common shock to output, which is harmless, and only a second fit tells them apart.
    """
    if not _period_share(sample, estimate) > _LEAST_SHARE:
        return (PERIOD_EFFECTS.judged(None, None),)
    undecided = (PERIOD_EFFECTS.judged(None, None).without_power(),)
    if estimate.explained:
        return undecided
    with_periods = np.column_stack([sample.shifter_effects, sample.time])
    inputs = sample.names.inputs
    try:
        new = solve(replace(sample, shifter_effects=with_periods)).point()[0][: len(inputs)]
    except (DataError, np.linalg.LinAlgError):
        return undecided
    old = estimate.params.values[: len(inputs)]
    moves = abs(new - old)
    large = np.flatnonzero(moves > np.fmax(_LEAST_MOVE, _LEAST_ERRORS * errors[: len(inputs)]))
    doubt = None
    if len(large):
        doubt = Doubt(
            PERIOD_EFFECTS.code,
            "The demand for the proxy shifts from period to period, as when its price moves, and "
            "period effects in the first stage take {moves}. Add "
            'motion="C({time})", which allows for that and leaves growth in productivity.',
            moves=listing(f"{inputs[j]} from {old[j]:.3f} to {new[j]:.3f}" for j in large),
            time=quoted(time),
        )
    return (PERIOD_EFFECTS.judged(None, doubt, float(moves.max())),)


def _period_share(sample: Sample, estimate: Estimate) -> float:
    """The share of the residual's variance that lies between periods, less what chance gives."""
    some = sample.copies(thinned(len(sample), _ROWS)) if len(sample) > _ROWS else sample
    shock = some.output - estimate.model.predict(some)
    known = np.isfinite(shock)
    weights = some.weights[known]
    shock = weights.centered(shock[known])
    time = some.time[known]
    counts = np.bincount(time, weights.values)
    # The sum over periods of rows * mean^2, of which chance gives one row's variance a period.
    weighted = weights.times(shock)
    between = (np.bincount(time, weighted)[counts > 0] ** 2 / counts[counts > 0]).sum()
    return float(between / (shock @ weighted) - np.count_nonzero(counts) / len(shock))
