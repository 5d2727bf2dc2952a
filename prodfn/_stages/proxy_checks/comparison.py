"""A fit with the proxy as an instrument, set beside the fit that is being checked."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, centered, complete, determines, take
from ..._core.linear import gram, independent, variation
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import listing
from ..._inference.gmm import standard_errors
from ..proxy_instrument.equation import Instruments, QuasiDifferenced, with_period_effects
from ..proxy_instrument.findings import MinimumReport
from ..proxy_instrument.roots import MinimumFinder
from .fit import LEAST_MOVE, WORTH_KNOWING, ProxyFit

_CLEAR = 2  # standard errors
_ONE_SIDED = 1.645


@dataclass(frozen=True)
class OtherFit:
    """The arrays have an entry for each parameter of the inputs."""

    names: tuple[str, ...]
    own: Array
    other: Array
    move_errors: Array  # the standard errors of the differences
    report: MinimumReport

    @classmethod
    def of(
        cls, fit: ProxyFit, order: int, z: Instruments, *, nearby: bool = False
    ) -> OtherFit | None:
        """None if these data do not allow the other fit.

        With `nearby` it is the minimum next to the fit's own estimate, which spares the search.
        """
        sample = _without_aggregates(fit.sample)
        categories = _categories(fit.sample)
        try:
            model = QuasiDifferenced.of(sample, order, z, fit.family.returns_to_scale, categories)
            finder = MinimumFinder(model)
            found = finder.near(_start(fit, model)) if nearby else finder.choose().best
            report = MinimumReport.of(model, found, jackknife=False)
        except (DataError, np.linalg.LinAlgError):
            return None
        names = sample.names.inputs
        inputs = slice(len(names))
        own = fit.estimate.params
        errors = standard_errors(report.on_beta[:, inputs] - own.influence[:, inputs])
        changes = found.minimum.b[inputs] - own.values[inputs]
        reported = fit.reported.params.values[inputs]
        return cls(names, reported, reported + changes, errors, report)

    @property
    def moves(self) -> Array:
        return abs(self.other - self.own)

    @property
    def fault(self) -> str:
        """Why the other fit is unusable, or nothing."""
        root = self.report.found.root
        if self.report.has_unit_root:
            return "its productivity has a unit root"
        if not (root.candidate.solves and root.admissible):
            return "it has no admissible root"
        if root.is_wage:
            return "its root looks like the spurious one"
        if self.report.weak:
            return "its instruments are weak"
        if self.report.found.rejected:
            return "its own over-identifying restrictions are rejected"
        return ""

    def largest_move(self, which: Ints) -> float:
        """NaN where the other fit is unusable."""
        return np.nan if self.fault else float(self.moves[which].max(initial=0))

    def moves_clearly(self, which: Ints) -> bool:
        least = np.fmax(LEAST_MOVE, _CLEAR * self.move_errors)
        return not self.fault and bool((self.moves > least)[which].any())

    def rules_out_a_move(self, which: Ints) -> bool:
        bounds = self.moves + _ONE_SIDED * self.move_errors
        return not self.fault and bool((bounds[which] < WORTH_KNOWING).all())

    def changes(self, which: Ints) -> str:
        """Both estimates, in words."""
        return listing(
            f"{self.names[j]} from {self.own[j]:.3f} to {self.other[j]:.3f}" for j in which
        )


def _start(fit: ProxyFit, model: QuasiDifferenced) -> Array:
    """The point (rho, b, gamma) with the fit's own persistence and elasticities."""
    motion = fit.estimate.motion
    beta = np.zeros(len(model.names))
    inputs = slice(len(fit.sample.names.inputs))
    beta[inputs] = fit.estimate.params.values[inputs]
    rho = motion.law.persistence if motion and motion.law else 0.5
    return np.r_[np.clip(rho, 0, 1), beta[model.restriction.kept], np.zeros(len(model.kept_motion))]


def proxy_iv_call(fit: ProxyFit, order: int = 1, instruments: str = "") -> str:
    """The family to fit, as code, and how the fit's other arguments must change."""
    options = [] if order == 1 else [f"order={order}"]
    if fit.family.returns_to_scale is not None:
        options.append(f"returns_to_scale={fit.family.returns_to_scale!r}")
    call = f"ProxyIV({', '.join(options)})"
    if instruments:
        call += f" with {instruments}"
    sample = fit.sample
    names = sample.names
    kept = _without_aggregates(sample).names
    dummies = {*sample.control_cells, *sample.motion_cells}
    aggregates = set(names.controls + names.motion) - {*kept.controls, *kept.motion, *dummies}
    left_out = sorted(aggregates)
    if names.shifters or names.shifter_effects:
        left_out.append("any first_stage=")
    if sample.instruments is not None and not instruments:
        left_out.append("instruments=")
    return f"{call} (without {listing(left_out)})" if left_out else call


def _categories(sample: Sample) -> Ints:
    """(N, f): the categories in motion=, but for those that period effects span."""
    codes = sample.motion_terms.codes
    return codes[:, [not determines(sample.time, factor) for factor in codes.T]]


def _without_aggregates(sample: Sample) -> Sample:
    """Without the controls and motion terms that period effects span, such as a trend.

    The dummies in motion= go too, since `_categories` stands for them.
    """
    terms = sample.motion_terms
    if not sample.controls.size + terms.width:
        return sample
    effects = with_period_effects(sample).effects

    def kept(x: Array, factors: Ints) -> Ints:
        rows = np.flatnonzero(complete(x) & (factors >= 0).all(axis=1)) if x.size else np.arange(0)
        if not len(rows):
            return rows
        x = take(x, rows)
        net = Absorber(take(factors, rows)).demean(centered(x))
        return independent(gram(net), variation(x))

    controls = kept(sample.controls, effects)
    motion = kept(terms.numbers, np.hstack([effects, _categories(sample)]))
    names = replace(
        sample.names,
        controls=tuple(sample.names.controls[j] for j in controls),
        motion=tuple(sample.names.motion[j] for j in terms.numerical[motion]),
    )
    sample = sample.with_motion(terms.numbers[:, motion])
    return replace(sample, names=names, controls=sample.controls[:, controls])
