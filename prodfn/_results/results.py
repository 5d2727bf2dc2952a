"""The result of a fit."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
import pandas as pd

from .._analyses.fits import DrawnTable, Fits
from .._contract.estimate import Model, Refit, RootRow, WithParts
from .._core.arrays import Array
from .._core.motion import LawOfMotion
from .._core.sample import Sample
from .._data.design.design import Design, Rows, apply
from .._data.table.table import Data
from .._diagnostics.doubt import Doubt
from .._diagnostics.errors import UnknownColumnError
from .._diagnostics.warn import warn
from .._diagnostics.wording import listing
from .._inference.bootstrap import Draws
from .._inference.parallel import steady_arithmetic
from .._output.by_product import ByProduct
from .._output.coefficients import Coefficients, MarkovMotion, Motion
from .._output.column import Column
from .._output.habits import OF_FITS, RESIDUALS
from .._output.layout import Facts, Grid, Summary
from .._records import KEY, UNSAVED, record
from .._storage.disclosure.censor import Censor
from .._storage.disclosure.levels import Memory, coarsened, replaced, without_levels
from .._storage.disclosure.rule import FEWEST_FIRMS, DisclosureRule, TooFewFirmsError
from .alternatives import Alternatives, with_error
from .analyses import Analyses
from .fitted import Fitted

_PAGE = 40  # estimates that a summary lists one by one, where it has a shorter way


class Estimator(Protocol):
    """The way that a fit was made."""

    def alternatives(self, res: Results, investment: str | None) -> Alternatives[Results]: ...
    def drawn_design(self, res: Results, drawn: DrawnTable) -> tuple[Design, Sample]: ...
    def refitted(self, res: Results, drawn: DrawnTable) -> Results: ...


@record("results")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Results(Coefficients, Fitted, Analyses):
    """A fitted production function, as returned by `prodfn.fit`. It cannot be changed.

    Whatever is given row by row has the index and order of the table, with NaN where it is
    undefined.

    Attributes
    ----------
    formula
        The formula as it was written.
    family
        The family with its options.
    nobs
        The number of rows used. Those with a lag are counted in `diagnostics`.
    converged
        Whether the estimates solve the estimator's equations.
    motion
        The law of motion of productivity, or None if too few rows have a lag.
    doubts
        The warnings that the fit gave.
    withheld
        For a loaded result, what `save` left out because too few firms were behind it.
    """

    __module__ = "prodfn"

    converged: bool
    motion: Motion | None
    _model: Model
    _raw_values: Array
    _foot: Facts = field(metadata={KEY: "checks"})  # of the summary, above the checks
    _roots: tuple[RootRow, ...] | None
    _draws: Draws | None
    _by_product: ByProduct | None = None
    # Of `params` with the law of motion's coefficients. Older files lack it, and so do large fits.
    _motion_covariance: Array | None = None
    _refit: Refit | None = field(default=None, metadata=UNSAVED)
    _estimation: Estimator | None = field(default=None, metadata=UNSAVED)

    _habits = OF_FITS

    @property
    def fittedvalues(self) -> pd.Series:
        """After ols and fe, `predict()`. Other families split the residual, and say how."""
        self._require_least_squares("fittedvalues")
        return self.predict()

    @property
    def resid(self) -> pd.Series:
        """After ols and fe, the output less `fittedvalues`."""
        self._require_least_squares("resid")
        return self._as_list().series(
            "resid", None, lambda model, sample: sample.output - model.predict(sample)
        )

    def _require_least_squares(self, name: str) -> None:
        needs = self._specification.needs
        if needs.third_part or needs.responsive or needs.products:
            raise AttributeError(
                f"{name!r} could mean two things after {self.family._name}. {RESIDUALS}"
            )
        if self._source is None:
            raise AttributeError(f"A loaded result has no {name!r}. Use .predict(data).")

    @property
    def raw_params(self) -> pd.Series:
        """`params` for inputs in the data's own units, not divided by their geometric means."""
        return self._series(self._raw_values, "raw_params")

    @property
    def roots(self) -> pd.DataFrame:
        """Every root of the moment conditions that was found, and why it was kept or not."""
        if self._roots is None:
            raise AttributeError(f"This {self.family._name} fit has no roots to list.")
        empty = [*self._names, "admissible", "chosen", "reason"]
        return pd.DataFrame(list(self._roots), columns=None if self._roots else empty)

    @property
    def draws(self) -> pd.DataFrame:
        """The bootstrap's estimates, one row a draw, with NaN on those that failed."""
        if self._draws is None:
            raise AttributeError('There are no draws. Fit with cov="bootstrap".')
        values = self._draws.values[:, : len(self._names)]
        return pd.DataFrame(values, columns=list(self._names), copy=True)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates, what they rest on, and any doubts about them.

        Parameters
        ----------
        alpha
            One minus the intervals' level.

        Returns
        -------
        Summary
            It prints as text, shows as tables in a notebook, and exports to other formats.
        """
        blocks: dict[str, Coefficients] = {"": self}
        if self.motion:
            blocks["Law of motion"] = self.motion
        shown = {title: self._dummies.others(block._names) for title, block in blocks.items()}
        notes: tuple[str, ...] = ()
        if self._by_product and sum(map(len, shown.values())) > _PAGE:
            grids, notes = self._grids_by_product(self._by_product, alpha)
        else:
            grids = [
                blocks[title]._grid(title, alpha, names) for title, names in shown.items() if names
            ]
            notes = self._dummies_note()
        sections: tuple[Grid | Facts, ...] = (*self._heading, *grids)
        for lines in (self._foot.rows, tuple(check.line for check in self._checks or ())):
            if lines:
                sections += (Facts(lines),)
        return Summary(f"{self.family._title} production function", sections, self.doubts, notes)

    def _dummies_note(self) -> tuple[str, ...]:
        places = {".params": self._names, ".motion": self.motion._names if self.motion else ()}
        term_of = self._dummies.term_of
        notes = []
        for place, names in places.items():
            if terms := dict.fromkeys(filter(None, map(term_of, names))):
                notes.append(f"The dummies of {listing(terms)} are in {place}.")
        return (" ".join(notes),) if notes else ()

    def _grids_by_product(self, table: ByProduct, alpha: float) -> tuple[list[Grid], tuple[str]]:
        """A row for each product, for estimates that would not fit a page, and a note on that."""
        grids = list(table.grids(*self._with_motion()))
        shown = table.names
        others = [name for name in self._dummies.others(self._names) if name not in shown]
        if 0 < len(others) <= _PAGE // 4:
            grids.append(self._grid("", alpha, others))
        note = "Standard errors are in parentheses. "
        if len(table.shown) < len(table.rows):
            note += "A product in several sets is shown for its largest. "
        return grids, (note + "All estimates are in .params and .motion.",)

    def _with_motion(self) -> tuple[pd.Series, pd.Series]:
        """The estimates and their standard errors, the law of motion's last."""
        blocks = [self, self.motion] if self.motion else [self]
        both = pd.concat([pd.concat([one.params, one.bse], axis=1) for one in blocks])
        both = both[~both.index.duplicated()]
        return both.params, both.bse

    def alternatives(self, *, investment: str | None = None) -> Alternatives[Results]:
        """Fit the neighboring specifications, each of which changes one assumption.

        It is for op, lp, acf, wooldridge, proxy_iv, gnr, blundell_bond, huang_hu and glz. They get
        this fit's table, other arguments and kind of standard errors. Their warnings are not
        raised, but kept in their own `doubts`. This fit stays as it is.

        Parameters
        ----------
        investment
            A column or a term with investment in levels, zeros included. The proxy estimators then
            gain the fit that survives errors in capital.

        Returns
        -------
        dict
            From a short label to a result. `prodfn.table` and `prodfn.plot.coefficients` take it.
        """
        self._require_data()
        assert self._estimation is not None
        return self._estimation.alternatives(self, investment)

    def _column(self) -> Column:
        column = Fitted._column(self)
        effects = column.effects or ()
        if "effect" in self._model.kinds:
            effects = tuple(dict.fromkeys((self._firm_effects, *effects)))
        statistics = dict(column.statistics)
        if isinstance(self.motion, MarkovMotion):
            statistics["persistence"] = self.motion.persistence
        return replace(column, effects=effects, statistics=statistics)

    def _only_in_motion(self) -> list[int]:
        """The positions of the law of motion's coefficients that `params` does not have too."""
        own = set(self._names)
        names = self.motion._names if self.motion else ()
        return [j for j, name in enumerate(names) if name not in own]

    def _further_names(self) -> list[str]:
        return [self.motion._names[j] for j in self._only_in_motion()] if self.motion else []

    def _every_estimate(self, alpha: float) -> pd.DataFrame:
        if self.motion is None or not (further := self._only_in_motion()):
            return self.to_frame(alpha)
        return pd.concat([self.to_frame(alpha), self.motion.to_frame(alpha).iloc[further]])

    def _testable(self) -> Coefficients:
        if self.motion is None or not (further := self._only_in_motion()):
            return self
        motion = self.motion._only(further)
        cross = np.full((len(self._names), len(further)), np.nan)
        if self._motion_covariance is not None:
            cross = self._motion_covariance[:, further]
        return Coefficients(
            self._names + motion._names,
            np.r_[self._values, motion._values],
            np.block([[self._covariance, cross], [cross.T, motion._covariance]]),
        )

    def _overview(self) -> dict[str, tuple[str, str]]:
        cells = {name: with_error(self.params[name], self.bse[name]) for name in self._inputs}
        scale = (self._diagnostics[key] for key in ("returns_to_scale", "returns_to_scale_se"))
        return cells | {"returns to scale": with_error(*scale)}

    def _as_list(self) -> Fits:
        return Fits({None: self}, self.doubts)

    def _refitted(self, drawn: DrawnTable) -> Results:
        assert self._estimation is not None
        return self._estimation.refitted(self, drawn)

    def _without_thin_figures(self, rule: DisclosureRule, memory: Memory) -> Results:
        sample = rule.sample
        model = self._model
        motion = self.motion
        apart = model.effect_rows(sample) if isinstance(model, WithParts) else []
        model = without_levels(model, memory, rule, apart)
        lagged = sample.back > 0
        if motion and rule.few(lagged):
            rule.names.update(motion._names)
            rule.note("{} of motion", 1, "law")
            foot = Facts(tuple(row for row in self._foot.rows if row[0] != "Productivity"))
            return replace(self, _model=replaced(model, LawOfMotion, lambda *_: None), _foot=foot)
        rows = min((int(lagged[own].sum()) for own in apart), default=int(lagged.sum()))
        if rule.least > FEWEST_FIRMS:
            model, motion = replaced(
                (model, motion), LawOfMotion, lambda law, _: coarsened(law, rows, rule.least)
            )
        return replace(self, _model=model, motion=motion)

    def _censored(self, censor: Censor) -> Fitted:
        if not (kept := censor.kept(self._names)):
            raise TooFewFirmsError("all its estimates rest on too few firms. Pool more of them.")
        draws = self._draws
        motion = self.motion
        if draws:
            drawn = censor.kept(self._names + (motion._names if motion else ()))
            reasons = Counter[str]()
            for reason, count in draws.failures.items():
                reasons[censor.text(reason)] += count
            draws = Draws(draws.values[:, drawn], dict(reasons))
        cross = self._motion_covariance
        if motion:
            kept_of_motion = censor.kept(motion._names)
            motion = motion._only(kept_of_motion)
            if cross is not None:
                cross = cross[kept][:, kept_of_motion]
        roots = (row for row in self._roots or () if not censor.hides(row.get("product")))
        res = replace(
            self._only(kept),
            motion=motion if motion and motion._names else None,
            _raw_values=self._raw_values[kept],
            _foot=censor.facts(self._foot),
            _roots=self._roots and censor.values(tuple(roots)),
            _draws=draws,
            _motion_covariance=cross if motion and motion._names else None,
            _by_product=self._by_product and self._by_product.without(censor.hides),
        )
        return Fitted._censored(res, censor)

    def _by_row(self, data: Data, compute: Callable[[Rows], Array]) -> tuple[Array, pd.Index]:
        with steady_arithmetic():
            new = None if data is None else apply(self._specification, data)
            rows = new.rows if new else self._design.rows
            values = rows.align(compute(rows))
        if new and new.absent and np.isnan(values).all():
            raise UnknownColumnError(new.absent[0])
        if new and new.unseen and np.isnan(values).any():
            wording = "Rows with a level of {terms} that the fit never saw may get NaN."
            warn(Doubt("rows-without-result", wording, terms=listing(new.unseen)))
        return values, rows.index.copy()

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4f}" for name, value in self.params.items())
        return f"<prodfn.Results {self.family._name}: {values}; see .summary()>"
