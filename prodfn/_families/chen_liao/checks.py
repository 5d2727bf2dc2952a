"""What to report about a Chen-Liao fit, and when to doubt it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np

from ..._core.arrays import Array
from ..._core.sample import Sample
from ..._errors import listing
from ..._inference.gmm import OVERIDENTIFIED, covariance
from ..._inference.hypothesis import REJECTED, Test
from ..._results.estimate import Block, Diagnostics
from .capital_check import proposition_5
from .demand import DemandFit
from .group_fit import GroupFit, Linear
from .groups import set_label
from .model import ProductLines
from .year_check import years_differ

Value = TypeVar("Value")

_READINGS = {"product": "each product's own", "total": "the firm's total"}
_SPENDING = (0.005, 2.0)  # over revenue; beyond these, the two are likely in different units
_CLOSE_FIT = 6.0  # a local minimum this little above the best is a rival
# A state input's standard error beyond these is weak: with Proposition 5's support, and without.
_WIDE, _WIDE_UNSUPPORTED = 0.1, 0.05


class Checks:
    def __init__(
        self,
        sample: Sample,
        fits: list[GroupFit],
        demand: DemandFit | None,
        names: list[tuple[str, ...]],
        params: Block,
        ranges: Array,
        linear: list[Linear],
        model: ProductLines,
    ) -> None:
        """`names` are those of each group's parameters."""
        self._sample, self._fits, self._names, self._model = sample, fits, names, model
        self._labels = [set_label(sample, fit.group.products) for fit in fits]
        self.converged = all(f.best.converged for f in fits) and (not demand or demand.converged)
        self._errors = dict(
            zip(params.names, np.diag(covariance(params.influence)) ** 0.5, strict=True)
        )
        self._ranges = dict(zip(params.names, map(tuple, ranges.tolist()), strict=True))
        near = abs(params.values[:, None] - ranges) < 1e-5 * np.maximum(abs(ranges), 1)
        self._at_bound = {params.names[i]: ("lower", "upper")[j] for i, j in np.argwhere(near)}
        self._tests = [one.overidentification() for one in linear]
        self._capital = [proposition_5(fit, fit.group.gather(sample.output)) for fit in fits]

    def _by_group(self, values: Sequence[Value | None]) -> dict[str, Value]:
        pairs = zip(self._labels, values, strict=True)
        return {label: value for label, value in pairs if value is not None}

    def _weak(self) -> list[str]:
        weak = []
        for fit, names, test in zip(self._fits, self._names, self._capital, strict=True):
            wide = _WIDE_UNSUPPORTED if test and not test.pvalue < 0.05 else _WIDE
            for name, column in zip(names, fit.layout.columns(), strict=False):
                if fit.moments.free <= column < fit.layout.inputs and self._errors[name] > wide:
                    weak.append(name)
        return weak

    @property
    def _revenue(self) -> str:
        return "product" if self._model.by_product or not self._model.demand else "total"

    def diagnostics(self) -> Diagnostics:
        fits, models = self._fits, self._model.groups
        found: Diagnostics = {
            "revenue": self._revenue,
            "firm_years_by_set": self._by_group([len(fit.group.first) for fit in fits]),
            "mean_exp_shock": self._by_group([float(np.exp(m.log_mean_shock)) for m in models]),
            "ranges": self._ranges,
            "at_bound": self._at_bound,
            "weakly_identified": tuple(self._weak()),
        }
        if tests := self._by_group(self._tests):
            statistic, df = np.sum([(t.statistic, t.df) for t in tests.values()], axis=0)
            found["overidentification"] = Test(OVERIDENTIFIED, float(statistic), int(df))
            found["overidentification_by_set"] = tests
        if tests := self._by_group(self._capital):
            found["proposition_5"] = max(tests.values(), key=lambda test: test.pvalue)
            found["proposition_5_by_set"] = tests
        return found

    def facts(self) -> Iterator[tuple[str, str]]:
        found = self.diagnostics()
        for i, (label, test) in enumerate(found.get("proposition_5_by_set", {}).items()):
            verdict = "holds" if test.pvalue < 0.05 else "not shown to hold"
            yield "" if i else "Proposition 5", f"{label}: {verdict}, {test}"
        yield (
            "Revenue read as",
            _READINGS[self._revenue],
        )
        for i, (label, count) in enumerate(found["firm_years_by_set"].items()):
            title = "Pooled products" if self._model.pooled else "Product sets"
            shock = found["mean_exp_shock"][label]
            yield "" if i else title, f"{label}: {count:,} firm-years, E exp(shock) {shock:.4f}"

    def doubts(self) -> Iterator[str]:
        fits, model = self._fits, self._model
        if not self.converged:
            yield "The search did not converge, so the criterion is flat. See confidence_set()."
        names = self._sample.names
        shares = np.exp(np.median(np.vstack([f.moments.market.log_shares for f in fits]), axis=0))
        if not _SPENDING[0] < shares.sum() < _SPENDING[1]:
            yield (
                f"Spending is about {shares.sum():.3g} times revenue, and the elasticities rest on "
                f"that ratio. {listing(names.third)} must be the log of spending, not of a share, "
                f"in the same units as {names.revenue or names.output}."
            )
        demand = [name for name in self._at_bound if name.startswith("demand_elasticity")]
        if demand:
            yield (
                f"{listing(demand)} lies at a bound of the search: revenue does not follow a "
                "downward-sloping demand curve with an elasticity above one. Firms may take "
                "prices as given, or differ in quality. Markups from this fit are doubtful."
            )
        if others := [name for name in self._at_bound if name not in demand]:
            yield (
                f"{listing(others)} lies at a bound of the search, so its interval is one-sided "
                "and its p-value is not valid. The model may not suit these firms."
            )
        if weak := self._weak():
            yield (
                f"Capital is weakly identified: the data say little about {listing(weak)}. A state "
                "input needs variation of its own, apart from past productivity. Use "
                "confidence_set(), not the standard errors."
            )
        close = [any(r.value < f.best.value + _CLOSE_FIT for r in f.rivals) or None for f in fits]
        if rivals := self._by_group(close):
            yield (
                f"Another local minimum fits about as well for {listing(rivals)}, and the "
                "standard errors ignore it. See identified_set() and confidence_set()."
            )
        time = self._sample.time
        if any(years_differ(fit, time, REJECTED / len(fits)) for fit in fits):
            cause = "prices or productivity" if model.demand is None else "productivity"
            yield (
                f"All firms share yearly movements in {cause}, which bias the law of motion and "
                'the state elasticities. Add year effects, as in controls="C(year)".'
            )
        tests = self._by_group(self._tests)
        if rejected := [label for label, test in tests.items() if test.pvalue < REJECTED]:
            yield (
                f"The over-identification test rejects the model for {listing(rejected)}. Try "
                'controls="C(year)", another technology, or other instruments.'
            )
        for label, group in self._by_group(list(model.groups)).items():
            slope = model.demand.inverse_markup[list(group.products)] if model.demand else 1
            if len(group.products) > 1 and (group.technologies.returns_to_scale * slope >= 1).any():
                yield (
                    f"Revenue has increasing returns for a product of {label}, so the firm would "
                    "specialize, and the allocation need not maximize its profit."
                )
            if (root := abs(np.linalg.eigvals(group.motion.transition)).max()) > 1.02:
                yield f"Productivity is explosive for {label}, with a root of {root:.3f}."
