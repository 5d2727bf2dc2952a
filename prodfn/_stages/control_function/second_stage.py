"""The second stage's starts and instruments, and the error that earlier stages pass to it."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..._core.arrays import Array, Mask, columns
from ..._core.restriction import Restriction
from ..._core.sample import Sample
from ..._core.search import lattice
from ..._diagnostics.errors import DataError
from ..markov.inference import Equations, MarkovInference
from ..markov.stage import MarkovStage
from .first_stage import FirstStage
from .survival import Survival


def start_grid(least_squares: Array, real: Mask) -> Array:
    """Fixed starts, in which `real` marks those of the first entries that are elasticities.

    Half fill a box a little wider than [0, 1]. The others have returns to scale from 0.5 to 1.5,
    a region that a box misses when inputs are many. Further entries, second-order terms and
    controls, start at zero and at least squares in turn.
    """
    inputs = int(real.sum())
    if not inputs:
        return least_squares[None]
    points = lattice(min(4 * inputs**2 + 4, 64), inputs + 1)  # uniform on the unit cube
    in_box = 1.5 * points[:, 1:] - 0.25
    # Exponential variates over their sum are uniform on the simplex.
    returns = 0.5 + points[:, :1]
    on_simplex = -np.log(points[:, 1:] * 0.98 + 0.01)
    on_simplex *= returns / on_simplex.sum(axis=1, keepdims=True)
    elasticities = np.vstack([in_box, on_simplex])

    starts = np.zeros((len(elasticities), len(least_squares)))
    starts[1::2] = least_squares
    starts[:, np.flatnonzero(real)] = elasticities
    return np.vstack([least_squares, starts])


def restricted_starts(stage: MarkovStage, restriction: Restriction, real: Mask) -> Array:
    """The points nearest to the grid's that satisfy the restriction, in the coefficients kept."""
    grid = start_grid(restriction.values(stage.least_squares()), real)
    return restriction.values.nearest(grid) if restriction.binds else grid


def chosen_instruments(
    sample: Sample, default: Array, names: Sequence[str]
) -> tuple[Array, tuple[str, ...]]:
    """The user's instruments or else the default, and the controls, which are their own."""
    own = default if sample.instruments is None else sample.instruments
    parts = [own, sample.controls]
    if sample.lagged_controls is not None:
        parts.append(sample.lagged_controls.instruments(sample))
    return columns(*parts), _instrument_names(sample, names)


def _instrument_names(sample: Sample, default: Sequence[str]) -> tuple[str, ...]:
    """The names of `chosen_instruments`, each once."""
    own = default if sample.instruments is None else sample.names.instruments
    lagged = sample.lagged_controls.names if sample.lagged_controls else ()
    controls = (f"lag({name})" if name in lagged else name for name in sample.names.controls)
    return tuple(dict.fromkeys((*own, *controls)))


def with_earlier_stages(
    equations: Equations, first: FirstStage, survival: Survival | None
) -> Array:
    """(G, q): each cluster's part in the second stage's equations, direct and indirect.

    The indirect parts run through the first stage's fit and through the probit for exit.
    """
    totals = first.propagate_influence(equations.wrt_level, equations.wrt_shock)
    totals += equations.totals
    if survival:
        totals += survival.propagate_influence(equations)
    return totals


def extra_lag_pvalue(
    wider: Callable[[], MarkovStage], infer: Callable[[MarkovStage], MarkovInference]
) -> float:
    """Test a root on a stage that adds the instruments' lags. NaN if the panel is too short."""
    try:
        test = infer(wider()).overidentification
    except (DataError, np.linalg.LinAlgError):
        return np.nan
    return test.pvalue if test else np.nan
