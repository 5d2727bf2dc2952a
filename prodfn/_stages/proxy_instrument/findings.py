"""The standard errors at the chosen minimum, and what decides whether it is usable."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._contract.estimate import Findings
from ..._contract.family import Family
from ..._core.arrays import Array
from ..._inference.gmm import weakly_moved
from ..dynamic_gmm.inference import infer, jackknife_influence
from ..instruments import strength_report
from .equation import QuasiDifferenced
from .roots import TwoStepMinimum

_UNIT_ROOT = 0.97  # the persistence beyond which quasi-differences are first differences


@dataclass(frozen=True)
class MinimumReport:
    found: TwoStepMinimum
    on_beta: Array  # (G, k): each cluster's influence, which is NaN unless the moments are solved
    on_motion: Array  # (G, p + r), on rho and gamma
    strength: dict[str, float]  # the effective first-stage F of each coefficient left to estimate

    @classmethod
    def of(
        cls, model: QuasiDifferenced, found: TwoStepMinimum, *, jackknife: bool = True
    ) -> MinimumReport:
        """`jackknife` allows for each cluster's leverage, which matters to small panels."""
        minimum = found.minimum
        order = len(minimum.rho)
        width = order + len(minimum.b) + len(minimum.gamma)
        influence = np.full((model.clusters, width), np.nan)
        strength = {}
        if found.root.candidate.solves:
            at = found.equation, minimum, model.cluster, model.clusters
            names = model.restriction.names(model.names)
            inference = infer(*at, strength_of=range(order, order + len(names)))
            influence = jackknife_influence(*at) if jackknife else inference.influence
            strength = dict(zip(names, inference.strength.tolist(), strict=True))
        of_beta = found.equation.b_columns
        return cls(found, influence[:, of_beta], np.delete(influence, of_beta, axis=1), strength)

    @property
    def persistence(self) -> float:
        return float(self.found.minimum.rho.sum())

    @property
    def has_unit_root(self) -> bool:
        return self.persistence > _UNIT_ROOT

    @property
    def weak(self) -> bool:
        return bool(weakly_moved(self.strength))

    def on_instruments(self, family: Family) -> Findings:
        """Their strength, and the over-identifying restrictions."""
        if not self.strength:
            return Findings()
        f = np.array([*self.strength.values()])
        return strength_report([*self.strength], f, self.found.hansen, family)
