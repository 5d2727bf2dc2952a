"""What families do around the shared Markov stage: starts, instruments, inference and doubts."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, Mask, columns
from ..._core.equations import Equations
from ..._core.linear import require_independent, require_rows
from ..._core.markov import MarkovStage
from ..._core.restriction import Restriction
from ..._core.sample import Sample
from ..._core.search import lattice
from ..._errors import DataError, listing
from ..._inference.hypothesis import REJECTED, Test
from ..._inference.sandwich import Linearization, first_stage_strength
from ..._results.family import Block, Family, Motion

WEAK_F = 10.0


def require_distinct_inputs(sample: Sample) -> None:
    """Refuse inputs and controls that are constant or collinear, by name."""
    x, absorber = columns(sample.inputs, sample.controls), Absorber(sample.effects)
    require_rows(len(sample), x.shape[1] + absorber.most_parameters, "the production function")
    names = sample.names.inputs + sample.names.controls
    require_independent(absorber.demean(x), x, names, listing(sample.names.effects))


def start_grid(least_squares: Array, real: Mask) -> Array:
    """Fixed starts, in which `real` marks those of the first entries that are elasticities.

    Half fill a box a little wider than [0, 1]. The others have returns to scale from 0.5 to 1.5,
    a region that a box misses when inputs are many. Further entries, second-order terms and
    controls, start at zero and at least squares in turn.
    """
    if not (inputs := int(real.sum())):
        return least_squares[None]
    points = lattice(min(4 * inputs**2 + 4, 64), inputs + 1)
    shares = -np.log(points[:, 1:] * 0.98 + 0.01)
    shares *= (0.5 + points[:, :1]) / shares.sum(axis=1, keepdims=True)
    grid = np.vstack([1.5 * points[:, 1:] - 0.25, shares])
    starts = np.outer(np.arange(len(grid)) % 2, least_squares)
    starts[:, np.flatnonzero(real)] = grid
    return np.vstack([least_squares, starts])


def restricted_starts(stage: MarkovStage, restriction: Restriction, real: Mask) -> Array:
    """The points nearest to the grid's that satisfy the restriction, in the coefficients kept."""
    grid = start_grid(restriction.values(stage.least_squares()), real)
    return restriction.values.nearest(grid) if restriction.binds else grid


def chosen_instruments(
    sample: Sample, default: Array, names: Sequence[str]
) -> tuple[Array, tuple[str, ...]]:
    """The user's instruments or else the default, and the controls, which are their own."""
    if sample.instruments is not None:
        default, names = sample.instruments, sample.names.instruments
    labels = tuple(dict.fromkeys((*names, *sample.names.controls)))
    return columns(default, sample.controls), labels


def weak_instruments(strength: Mapping[str, float]) -> str:
    """What to say of these first-stage F statistics, or nothing."""
    if not (weak := [f"{name} (F = {f:.1f})" for name, f in strength.items() if not f >= WEAK_F]):
        return ""
    return (
        f"Identification is weak: the instruments barely move {listing(weak)}, where F should "
        f"pass {WEAK_F:.0f}. Estimates may be biased and intervals too narrow."
    )


def instrument_report(
    names: Sequence[str], x: Array, z: Array, cluster: Ints, test: Test | None, family: Family
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Diagnostics and doubts for the linear IV problem of x on z."""
    strength = dict(zip(names, first_stage_strength(x, z, cluster).tolist(), strict=True))
    diagnostics: dict[str, Any] = {"first_stage_f": strength}
    doubts = [f"{weak} {family._remedy}"] if (weak := weak_instruments(strength)) else []
    if test is not None:
        diagnostics["overidentification"] = test
        if test.pvalue < REJECTED:
            imposed = "" if family._imposed_returns is None else "returns_to_scale, "
            doubts.append(
                f"The over-identifying restrictions are rejected ({test}), so {imposed}an "
                f"instrument or the law of motion is probably wrong. {family._remedy}"
            )
    return diagnostics, tuple(doubts)


@dataclass(frozen=True)
class Inference:
    """A solved Markov stage, with the influence of every earlier stage carried into it."""

    stage: MarkovStage
    b: Array
    influence: Array  # (G, k + motion coefficients)
    overidentification: Test | None

    @classmethod
    def of(
        cls, stage: MarkovStage, b: Array, equations: Equations, totals: Array, solves: bool = True
    ) -> Inference:
        """`totals` (G, q) are the clusters' contributions to the equations, all stages included."""
        if not solves:
            return cls(stage, b, np.full((len(totals), len(equations.reported)), np.nan), None)
        near = Linearization(totals, equations.jacobian, equations.leading)
        return cls(stage, b, near.influence() @ equations.reported.T, near.overidentification())

    def motion(self, center: float) -> Motion:
        stage, b = self.stage, self.b
        block = Block(stage.motion_names, stage.motion_coefficients(b), self.influence[:, len(b) :])
        return Motion(block, stage.law(b, center), len(stage.pairs.current))

    def report(
        self, sample: Sample, names: Sequence[str], family: Family
    ) -> tuple[dict[str, Any], tuple[str, ...]]:
        if self.stage.instruments is None or not len(self.b):
            return {}, ()
        if not np.isfinite(self.influence).all():
            return {}, ()
        x, z = self.stage.linearized(self.b)
        cluster = sample.cluster[self.stage.pairs.current]
        return instrument_report(names, x, z, cluster, self.overidentification, family)


def extra_lag_pvalue(
    wider: Callable[[], MarkovStage], infer: Callable[[MarkovStage], Inference]
) -> float:
    """Test a root on a stage that adds the instruments' lags. NaN if the panel is too short."""
    try:
        test = infer(wider()).overidentification
    except (DataError, np.linalg.LinAlgError):
        return np.nan
    return test.pvalue if test else np.nan


def motion_by_name(stage: MarkovStage | None, b: Array) -> dict[str, float]:
    if stage is None:
        return {}
    return dict(zip(stage.motion_names, stage.motion_coefficients(b).tolist(), strict=True))


class Autoregression:
    """An AR(1) of productivity, for families whose estimates need no law of motion."""

    def __init__(self, sample: Sample, productivity: Array) -> None:
        self._none = np.zeros(0)
        self.stage: MarkovStage | None
        try:
            self.stage = MarkovStage(sample, productivity, sample.free[:, :0], (), 1)
            self.by_name = motion_by_name(self.stage, self._none)
        except (DataError, np.linalg.LinAlgError):  # too few lags: the fit stands without it
            self.stage, self.by_name = None, {}

    def motion(
        self,
        center: float,
        slopes: Array,
        influence: Array,
        carry: Callable[[Array], Array] | None = None,
    ) -> Motion | None:
        """Productivity falls by `slopes` (N, p) with estimates whose influence is (G, p).

        `carry` gives the clusters' effect through a first stage, where there is one.
        """
        if self.stage is None:
            return None
        equations = Equations.at(self.stage, self._none)
        totals = equations.totals - influence @ (slopes.T @ equations.wrt_level)
        totals += 0 if carry is None else carry(equations.wrt_level)
        return Inference.of(self.stage, self._none, equations, totals).motion(center)
