"""One product's estimate: its root, each cluster's influence on it, and its part of the model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._contract.estimate import RootRow
from ..._core.absorb import Absorber
from ..._core.arrays import Array, centered, columns, group_means
from ..._core.motion import LawOfMotion
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import listing
from ..._stages.control_function.first_stage import FirstStage
from ..._stages.dynamic_gmm.inference import jackknife_influence
from ..._stages.dynamic_gmm.search import nearest_minimum, profiled_minima
from ..._stages.products.kinds import of_controls
from .equation import ProductEquation
from .model import ProductFrontier
from .options import DPSW
from .roots import ProductRoot, nearest_root, preferred_root

_LEAST_PERSISTENCE = 0.1  # below it, the errors' serial correlation says too little of the shock


class ProductFit:
    """The fit of one equation. A bootstrap draw gives the whole sample's point as its `start`."""

    def __init__(
        self, family: DPSW, equation: ProductEquation, label: str, start: Array | None
    ) -> None:
        self.family = family
        self.equation = equation
        self.label = label  # empty if all products share the equation
        self.terms = (*equation.terms.names, "lag(productivity)", *equation.motion_names)
        self.names = tuple(f"{term}[{label}]" if label else term for term in self.terms)
        self.wanted = {k: x for k, x in (family.root or {}).items() if k in self.names}
        self.roots = self._all_roots() if start is None else [self._root_near(start)]
        if self.wanted:
            self.root = nearest_root(self.roots, self.names, self.wanted)
        else:
            self.root = preferred_root(self.roots, equation.inputs)
        self.solved = equation.solved_by(self.root.minimum)

    def _all_roots(self) -> list[ProductRoot]:
        equation = self.equation
        equation.require_identified()
        return [ProductRoot.at(equation, minimum) for minimum in profiled_minima(equation.gmm)]

    def _root_near(self, start: Array) -> ProductRoot:
        minimum = nearest_minimum(self.equation.gmm, start)
        if not self.equation.solved_by(minimum):
            reason = "The moment conditions have no root nearby"
            raise DataError(f"{reason}.", reason=reason)
        return ProductRoot.at(self.equation, minimum)

    def influence(self, clusters: int) -> Array:
        """(G, names)."""
        if not self.solved:
            return np.full((clusters, len(self.names)), np.nan)
        equation = self.equation
        influence = jackknife_influence(equation.gmm, self.root.minimum, equation.cluster, clusters)
        return equation.in_reported_order(influence)

    def root_table(self) -> list[RootRow]:
        """Its rows of `res.roots`, with the chosen root first."""
        product: RootRow = {"product": self.label} if self.label else {}
        others = [root for root in self.roots if root is not self.root]
        return [
            product
            | dict(zip(self.terms, root.values.tolist(), strict=True))
            | {
                "criterion": root.minimum.sargan,
                "proxy_correlation": root.correlation,
                "admissible": not root.faults,
                "chosen": root is self.root,
                "reason": listing(root.faults) or "admissible",
            }
            for root in (self.root, *others)
        ]

    def model(self) -> ProductFrontier:
        """Split q - x'b into the effects, each product's mean, productivity and the shock."""
        lines = self.equation.lines
        assert lines.product is not None
        total = lines.output - self.equation.x @ self.root.minimum.b
        effects = of_controls(Absorber(lines.effects).fit(total))
        total -= effects(lines.effects[:, :-1])
        means = group_means(total, lines.product)

        first = FirstStage(lines, np.ones(len(lines.names.free), dtype=bool), self.family.degree)
        share = self._shock_share(first.shock)
        law = self._law_of_motion(total - means - share * first.shock)

        products, first_rows = np.unique(lines.product, return_index=True)
        expected = first.expected_output()
        constants = columns(expected.effects.values[-1][products], means[first_rows])
        expected = replace(expected, effects=of_controls(expected.effects))
        coefficients = self._with_every_control()
        return ProductFrontier(products, coefficients, effects, expected, constants, share, law)

    def _shock_share(self, residual: Array) -> float:
        """The shock's share of the variance of the first stage's residual.

        var(shock) = -E[e_t e_{t-1}] / rho. The rest is productivity that the proxy does not reveal.
        """
        if not self.family.shock:
            return 0.0
        (rho,) = self.root.minimum.rho
        products, _ = self.equation.serial_products(self.root.minimum)
        if not (len(products) and rho > _LEAST_PERSISTENCE and residual.var() > 0):
            return 1.0
        return float(np.clip(-products.mean() / rho / residual.var(), 0, 1))

    def _law_of_motion(self, omega: Array) -> LawOfMotion:
        """omega_t = constant + rho omega_{t-1} + w'gamma + innovation."""
        equation = self.equation
        (rho,) = self.root.minimum.rho
        gamma = self.root.minimum.gamma
        lagged = omega[equation.rows.previous]
        left = omega[equation.rows.current] - rho * lagged - equation.w @ gamma
        every_gamma = np.zeros(len(equation.lines.names.motion))
        every_gamma[equation.kept_motion] = gamma
        return LawOfMotion.fitted(0.0, np.r_[left.mean(), rho], every_gamma, lagged, centered(left))

    def _with_every_control(self) -> Array:
        """b, with a zero for each control that the equation leaves out."""
        lines = self.equation.lines
        own, kept = np.split(self.root.minimum.b, [lines.inputs.shape[1]])
        controls = np.zeros(len(lines.names.controls))
        controls[self.equation.terms.controls] = kept
        return np.r_[own, controls]
