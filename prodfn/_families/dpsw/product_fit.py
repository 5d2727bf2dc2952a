"""One equation's estimate: the choice among its roots, its doubts and its part of the model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..._contract.estimate import Diagnostics, RootRow
from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, centered, columns, group_means
from ..._core.motion import LawOfMotion
from ..._core.sample import Sample
from ..._diagnostics.check import REJECTED, with_tests
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import listing
from ..._inference.gmm import standard_errors
from ..._stages.control_function.first_stage import FirstStage
from ..._stages.instruments import instrument_report
from ..._stages.products.kinds import absorbing_products, of_controls
from .equation import Equation, Root
from .model import Fitted
from .options import DPSW

_CLEAR_GAP = 0.1  # in the proxy's correlation
_CLOSE_FIT = 25.0  # a minimum further above the lowest admissible one is rejected


class ProductFit:
    def __init__(
        self,
        family: DPSW,
        lines: Sample,
        free: int,
        names: tuple[str, ...],
        label: str,
        start: Array | None,
        controls: Ints,
        kept: Ints | None,
    ) -> None:
        """`lines` has the other outputs after its `free` inputs."""
        self._family = family
        self._free = free
        self.label = label
        self.lines = absorbing_products(lines)
        self.equation = Equation(self.lines, free, names, family.shock, controls, kept)
        self.words = (*names, "lag(productivity)", *self.equation.motion_names)
        self.names = tuple(f"{word}[{label}]" if label else word for word in self.words)
        self.wanted = {k: x for k, x in (family.root or {}).items() if k in self.names}
        if start is None:
            self.equation.require_identified()
            self.found = self.equation.roots()
            self.root = self._choose(self.wanted)
        else:
            self.root = self.equation.refit(start)
            self.found = [self.root]
            if not self.equation.solves(self.root):
                raise DataError("The moment conditions have no root nearby.")

    def _candidates(self) -> list[Root]:
        admissible = [root for root in self.found if not root.faults]
        least = min((root.criterion for root in admissible), default=0.0)
        return [root for root in admissible if root.criterion < least + _CLOSE_FIT]

    def _choose(self, wanted: Mapping[str, float]) -> Root:
        if wanted:
            places = [self.names.index(name) for name in wanted]
            return min(
                self.found, key=lambda x: ((x.point[places] - [*wanted.values()]) ** 2).sum()
            )
        if candidates := self._candidates():
            return max(candidates, key=lambda root: root.correlation)
        count = self.equation.inputs
        return min(self.found, key=lambda x: (len(x.faults), abs(x.point[:count] - 0.3).sum()))

    def table(self) -> list[RootRow]:
        return [
            ({"product": self.label} if self.label else {})
            | dict(zip(self.words, root.point.tolist(), strict=True))
            | {
                "criterion": root.criterion,
                "proxy_correlation": root.correlation,
                "admissible": not root.faults,
                "chosen": root is self.root,
                "reason": listing(root.faults) or "admissible",
            }
            for root in sorted(self.found, key=lambda root: root is not self.root)
        ]

    def report(self, clusters: int) -> tuple[Array, Diagnostics, tuple[str, ...]]:
        """The influence, diagnostics and doubts."""
        root = self.root
        family = self._family
        influence, test = self.equation.infer(root, clusters)
        if root.faults:
            problem = f"No admissible root was found: {listing(root.faults)}"
            return (
                influence,
                {},
                (f"{problem}, so the equation may not suit these firms. {family._remedy}",),
            )
        if not self.equation.solves(root):
            problem = "The fit did not converge: the estimates only minimize the criterion"
            return influence, {}, (f"{problem}, and have no standard errors. {family._remedy}",)
        report = instrument_report(self.words, *self.equation.linearized(root), test, family)
        found = with_tests(report.diagnostics, report.checks)
        doubts = report.doubts
        errors = standard_errors(influence)
        sums = np.bincount(*self.equation.serial_products(root)[::-1])
        if not family.shock and sums.sum() < ndtri(REJECTED) * np.linalg.norm(sums):
            doubts = (
                "Quantities seem to hold a shock or an error of measurement, since consecutive "
                "errors offset each other. Their first lags are then no instruments: use "
                f"{family._call(shock=True)}.",
            )
        for other in () if self.wanted else self._candidates():
            gaps = abs(other.point - root.point) / errors
            if other.correlation > root.correlation - _CLEAR_GAP and gaps.max() > 2:
                j = int(abs(other.point - root.point).argmax())
                call = family._call(root={self.names[j]: round(float(other.point[j]), 3)})
                rival = "Several roots are admissible, and the data cannot tell them apart."
                return influence, found, (f"{rival} Fit {call} to report the next.", *doubts)
        return influence, found, doubts

    def model(self) -> Fitted:
        lines = self.lines
        pairs = self.equation.pairs
        count = len(self.equation.names)
        assert lines.product is not None
        b, (rho,), slopes = np.split(self.root.point, [count, count + 1])
        first = FirstStage(lines, np.ones(len(lines.names.free), dtype=bool), self._family.degree)
        total = lines.output - self.equation.terms @ b
        effects = of_controls(Absorber(lines.effects).fit(total))
        total -= effects(lines.effects[:, :-1])
        omega = total - group_means(total, lines.product)
        products = np.unique(lines.product)
        share = float(self._family.shock)
        serial = self.equation.serial_products(self.root)[0]
        if share and len(serial) and rho > 0.1 and first.shock.var() > 0:
            share = float(np.clip(-serial.mean() / rho / first.shock.var(), 0, 1))
        net = omega - share * first.shock
        left = net[pairs.current] - rho * net[pairs.previous] - self.equation.motion @ slopes
        every_slope = np.zeros(len(lines.names.motion))
        every_slope[self.equation.kept] = slopes
        law = LawOfMotion.fitted(
            0.0, np.r_[left.mean(), rho], every_slope, net[pairs.previous], centered(left)
        )
        expected = first.expected_output()
        means = np.bincount(lines.product, total)[products] / np.bincount(lines.product)[products]
        constants = columns(expected.effects.values[-1][products], means)
        expected = replace(expected, effects=of_controls(expected.effects))
        controls = np.zeros(len(lines.names.controls))
        own, controls[self.equation.controls] = np.split(b, [lines.inputs.shape[1]])
        return Fitted(products, np.r_[own, controls], effects, expected, constants, share, law)
