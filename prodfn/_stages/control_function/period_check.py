"""Whether a proxy estimator needs period effects that it was not given."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._contract.estimate import Estimate, Refit
from ..._core.arrays import Array, thinned
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import listing, quoted

_LEAST_SHARE = 0.05  # of the first stage's residual variance, to be worth another fit
_LEAST_MOVE = 0.03
_ROWS = 20_000


def period_doubts(
    solve: Refit, sample: Sample, estimate: Estimate, errors: Array, time: str
) -> tuple[str, ...]:
    """Prices that move the demand for the proxy leave period means in the first stage's residual.

    So does a common shock to output, which is harmless, and only a second fit tells them apart.
    """
    if estimate.explained or not _period_share(sample, estimate) > _LEAST_SHARE:
        return ()
    wider = replace(sample, shifter_effects=np.column_stack([sample.shifter_effects, sample.time]))
    try:
        other = solve(wider).point()[0]
    except (DataError, np.linalg.LinAlgError):
        return ()
    moves = [
        f"{name} from {old:.3f} to {new:.3f}"
        for name, old, new, error in zip(
            sample.names.inputs, estimate.params.values, other, errors, strict=False
        )
        if abs(new - old) > max(_LEAST_MOVE, 2 * error)
    ]
    if not moves:
        return ()
    return (
        "The demand for the proxy shifts from period to period, as when its price moves, and "
        f"period effects in the first stage take {listing(moves)}. Add "
        f'motion="C({quoted(time)})", which allows for that and leaves growth in productivity.',
    )


def _period_share(sample: Sample, estimate: Estimate) -> float:
    """The share of the residual's variance that lies between periods, less what chance gives."""
    some = sample.copies(thinned(len(sample), _ROWS)) if len(sample) > _ROWS else sample
    shock = some.output - estimate.model.predict(some)
    known = np.isfinite(shock)
    shock = shock[known] - shock[known].mean()
    time = some.time[known]
    counts = np.bincount(time)
    between = (np.bincount(time, shock) ** 2 / counts.clip(min=1)).sum()
    return float(between / (shock @ shock) - np.count_nonzero(counts) / len(shock))
