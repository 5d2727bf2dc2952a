"""When to doubt a Chen-Liao fit. A cause gives one doubt, however many groups share it."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ...._contract.estimate import ParameterBlock
from ...._diagnostics.check import REJECTED
from ...._diagnostics.errors import DataError
from ...._diagnostics.wording import listing
from ...._inference.gmm import WEAK_F
from ..demand.fit import ProductRevenueDemand
from ..gmm.estimates import Estimates
from ..options import ChenLiao
from .common_shocks import years_differ
from .proposition_5 import proposition_5
from .stability import roots

_SPENDING = (0.005, 2.0)  # over revenue; beyond these, the two are likely in different units
_LEAST_SPENDING = 0.1  # on several inputs
_LARGEST_RETURNS = 2.0
_CLOSE_FIT = 6.0  # a local minimum this little above the best is a rival
# A state input's standard error beyond these is weak: with Proposition 5's support, and without.
_WIDE = 0.1
_WIDE_UNSUPPORTED = 0.05
_ZERO = 5e-4  # an elasticity below it is at its bound
_MINOR = 0.1  # of the rows


class FitChecks:
    def __init__(
        self,
        family: ChenLiao,
        found: Estimates,
        laws: ParameterBlock,
        refused: dict[str, DataError],
    ) -> None:
        self._family = family
        self._found = found
        self._refused = refused
        fits = found.fits
        demand = found.demand
        ranges = found.ranges
        self.converged = all(f.best.converged for f in fits) and (not demand or demand.converged)
        near = abs(found.values()[:, None] - ranges) < np.where(ranges, 1e-5 * abs(ranges), _ZERO)
        self.at_bound = {found.names[i]: ("lower", "upper")[j] for i, j in np.argwhere(near)}
        self.overidentification = [one.overidentification() for one in found.linear]
        self.capital = [proposition_5(fit) for fit in fits]
        self.quality = demand.quality() if demand else None
        ends = np.cumsum([fit.jacobian.coefficient_starts[-1] for fit in fits])
        parts = zip(fits, np.hsplit(laws.influence, ends[:-1]), strict=True)
        self.roots = [root for fit, influence in parts for root in roots(fit, influence)]
        self.instrumented = None
        if isinstance(demand, ProductRevenueDemand) and demand.count and not demand.least_squares:
            self.instrumented = demand.inference
        self.laws = laws
        self.weak = list(self._weak())

    def _weak(self) -> Iterator[str]:
        found = self._found
        for fit, names, test in zip(found.fits, found.names_by_group, self.capital, strict=True):
            wide = _WIDE_UNSUPPORTED if test and not test.pvalue < 0.05 else _WIDE
            for name, column in zip(names, fit.layout.entries[:, 0], strict=False):
                if fit.moments.free <= column < fit.layout.inputs and found.errors[name] > wide:
                    yield name

    def doubts(self) -> Iterator[str]:
        if not self.converged:
            yield "The search did not converge, so the criterion is flat. See confidence_set()."
        if self._refused:
            reason = str(next(iter(self._refused.values()))).split(". ")[0]
            yield (
                f"The product set {listing(self._refused)} cannot carry technologies of its own, "
                f"and has joined the rest. {reason}. With {self._family._call(pool_sets=True)}, "
                "all sets are treated alike."
            )
        causes = [*self._of_units(), *self._of_demand(), *self._of_years()]
        yield from causes
        yield from self._of_precision()
        if not causes:  # each of which would account for these
            yield from self._of_fit()

    def _of_units(self) -> Iterator[str]:
        names = self._found.sample.names
        fits = self._found.fits
        shares = np.exp(np.median(np.vstack([f.moments.market.log_shares for f in fits]), axis=0))
        if not (_LEAST_SPENDING if len(shares) > 1 else _SPENDING[0]) < shares.sum() < _SPENDING[1]:
            yield (
                f"Spending is about {shares.sum():.3g} times revenue, and the elasticities rest on "
                f"that ratio. {listing(names.spending)} must be the log of spending, not of a share, "
                f"in the same units as {names.revenue or names.output}."
            )
        elif column := self._family._column:
            markup = np.median(self._found.sample.extras)
            if markup < 1 or markup * shares.sum() > _LARGEST_RETURNS:
                yield (
                    f"The median of {column} is {markup:.3g}, which is hard to believe of a markup "
                    f"when spending is {shares.sum():.2f} of revenue. The column must hold price "
                    "over marginal cost, not its log or a demand elasticity."
                )

    def _of_demand(self) -> Iterator[str]:
        found = self._found
        call = self._family._call
        own = f"give your own elasticities, as in {call(demand=4)}"
        if found.demand and found.demand.by_product and found.demand.least_squares:
            own = f"use {call(demand='instruments')}, or {own}"
        bound = [name for name in found.demand_names if name in self.at_bound]
        if self.quality and self.quality.pvalue < REJECTED:
            yield (
                "Firms seem to differ in quality: what the demand curve leaves of revenue "
                f"persists, or moves with their costs ({self.quality}). That biases the demand "
                "elasticities, mostly upward, and every output elasticity with them. Instead, "
                f"{own}."
            )
        elif bound:
            yield (
                f"The search stops at a bound for {listing(bound)}: revenue does not follow a "
                "downward-sloping demand curve with an elasticity above one. Firms may take prices "
                f"as given, or differ in quality. Markups from this fit are doubtful: {own}."
            )
        elif first := self.instrumented:
            pairs = zip(found.demand_names, first.strength, strict=True)
            if weak := [name for name, strength in pairs if strength < WEAK_F]:
                yield (
                    f"The instruments hardly move quantity for {listing(weak)}, with a first-stage "
                    f"F under {WEAK_F:g}. Pass stronger instruments=, or {own}."
                )
            elif first.test and first.test.pvalue < REJECTED:
                yield (
                    f"The demand instruments disagree ({first.test}), so some are related to "
                    f"quality, as capital often is. Pass others as instruments=, or {own}."
                )

    def _of_years(self) -> Iterator[str]:
        fits = self._found.fits
        if any(years_differ(fit, REJECTED / len(fits)) for fit in fits):
            cause = "productivity" if self._found.demand else "prices or productivity"
            yield (
                f"All firms share yearly movements in {cause}, which bias the law of motion and "
                'the state elasticities. Add year effects, as in controls="C(year)".'
            )

    def _matter(self, names: Collection[str]) -> bool:
        """Among many products and sets, a few small ones are always imprecise, and show it."""
        rows = sum(
            row.rows for row in self._found.table.rows if not set(names).isdisjoint(row.names)
        )
        return rows > _MINOR * len(self._found.sample)

    def _pressed(self) -> Iterator[str]:
        """The parameters that the data would put well beyond their bound."""
        found = self._found
        for fit, linear, names in zip(found.fits, found.linear, found.names_by_group, strict=True):
            if bound := [i for i, name in enumerate(names) if name in self.at_bound]:
                slopes = fit.layout.jacobian(fit.point)[bound]
                beyond = abs(slopes @ replace(linear, contributions=linear.moments).influence())
                pairs = zip((names[i] for i in bound), beyond, strict=True)
                yield from (name for name, gap in pairs if gap > 3 * found.errors[name])

    def _of_precision(self) -> Iterator[str]:
        found = self._found
        weak = set(self.weak if self._matter(self.weak) else ())
        groups = [names for names in found.names_by_group if not weak.intersection(names)]
        bound = [name for names in groups for name in names if name in self.at_bound]
        if bound and (self._matter(bound) or (bound := list(self._pressed()))):
            yield (
                f"The search stops at a bound for {listing(bound)}, where an interval is "
                "one-sided and a p-value is not valid. The model may not suit these firms. See "
                f'profile_bounds("{bound[0]}").'
            )
        if weak:
            yield (
                f"Capital is weakly identified: the data say little about {listing(self.weak)}. A "
                "state input needs variation of its own, apart from past productivity. Use "
                f"profile_bounds() or confidence_set(), not the standard errors.{self._pooling()}"
            )
        rivals = {
            label: names
            for label, fit, names in zip(
                found.labels, found.fits, found.names_by_group, strict=True
            )
            if fit.rival < _CLOSE_FIT and names in groups
        }
        if self._matter([name for names in rivals.values() for name in names]):
            yield (
                f"Another local minimum fits about as well for {listing(rivals)}, and the "
                "standard errors ignore it. See identified_set() and confidence_set()."
            )

    def _pooling(self) -> str:
        if len(self._found.fits) > 1:
            return f" Or let the sets share technologies: {self._family._call(pool_sets=True)}."
        return ""

    def _of_fit(self) -> Iterator[str]:
        found = self._found
        call = self._family._call
        pairs = zip(found.labels, self.overidentification, strict=True)
        if rejected := [
            x for x, test in pairs if test and test.pvalue < REJECTED / len(found.fits)
        ]:
            other = call(technology="ces", nest=None)
            other = call(motion_degree=3) if found.fits[0].layout.ces else other
            years = 'controls="C(year)", ' * (not found.sample.names.controls)
            yield (
                f"The over-identification test rejects the model for {listing(rejected, 3)}. Try "
                f"{years}other instruments or {other}."
            )
        if increasing := list(dict.fromkeys(self._increasing())):
            yield (
                f"Revenue has increasing returns for {listing(increasing)}, so a firm would "
                "specialize, and the allocation need not maximize its profit. Compare with "
                f"{call(allocation='revenue-shares')}."
            )
        critical = -ndtri(0.05 / len(self.roots))
        if explosive := [r for r in self.roots if r.modulus > max(1.02, 1 + critical * r.error)]:
            yield (
                f"Productivity is explosive for {listing(r.label for r in explosive)}, with a root "
                f"of {max(r.modulus for r in explosive):.3f}. If it has a trend, add "
                'controls="C(year)".'
            )

    def _increasing(self) -> Iterator[str]:
        """The kinds that are made beside others, and whose returns exceed their markup."""
        for fit in self._found.fits:
            firms = fit.group.firms
            market = fit.moments.market
            returns = (
                fit.state.firms.technologies.returns_to_scale[firms.kind] * market.inverse_markup
            )
            above = (returns >= 1) & (firms.sizes[firms.owner] > 1) & fit.setting.optimal
            most = 2 * np.bincount(firms.kind, above) > np.bincount(
                firms.kind, firms.sizes[firms.owner] > 1
            )
            yield from (fit.labels[j] for j in np.flatnonzero(most))
