"""What spillovers and counterfactuals take from a fit, and the bootstrap that both use."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._core.arrays import Array, columns, group_means
from ..._core.sample import Sample
from ..._data.design.design import Design
from ..._data.design.variables import Variable, variable
from ..._diagnostics.arguments import is_number
from ..._diagnostics.doubt import Doubt, Doubts, summing_up
from ..._diagnostics.errors import DataError, FormulaError
from ..._diagnostics.wording import listing
from ..._inference.bootstrap import Draws, Resampling, failed_draws, split_firms
from ..._output.layout import number
from ..._stages.products.listed_revenue import ROLE as TOTAL_REVENUE
from .model import CCLModel
from .options import CCL
from .solution import CCLWorking


@dataclass(frozen=True)
class FittedIndustry:
    """A single fit, or one group of by=."""

    family: CCL
    design: Design
    sample: Sample
    model: CCLModel
    working: CCLWorking
    doubts: Doubts
    key: bytes  # its estimates, by which its own spillovers are recognized

    def sample_with(self, deflator: Variable, decisions: Sequence[str]) -> Sample:
        """The sample with any log deflator among its `extras`, and the decisions as `motion`."""
        sample = self.sample
        if deflator is not None:
            names = replace(sample.names, extras=(*sample.names.extras, "deflator"))
            extras = columns(sample.extras, self._log_index(deflator))
            sample = replace(sample, names=names, extras=extras)
        if decisions:
            motion = columns(*(self._read(term, "motion") for term in decisions))
            for term, values in zip(decisions, motion.T, strict=True):
                self._require_variation(term, values)
            sample = sample.with_motion(motion)
        return sample

    def deflated(self, deflator: Variable) -> Sample:
        """The sample with revenue and spending in real terms."""
        sample = self.sample
        if deflator is None:
            return sample
        assert sample.revenue is not None
        index = self._log_index(deflator)
        in_money = np.array([role == TOTAL_REVENUE for role in sample.names.extras], dtype=bool)
        return replace(
            sample,
            revenue=sample.revenue - index[:, 0],
            third_part=sample.spending - index,
            extras=sample.extras / np.exp(index * in_money),
        )

    def bootstrap(
        self, resampling: Resampling, draw: Callable[[Sample], Array], sample: Sample, width: int
    ) -> Draws:
        """Apply `draw`, which gives `width` numbers, to firms drawn within strata of scope."""
        if split_firms(sample):
            raise FormulaError(
                "The bootstrap draws whole firms, but the fit's clusters change within firms. Fit "
                "with one cluster for each firm, or pass reps=0."
            )
        return resampling(draw, sample, width, self.family._strata(sample))

    def _require_variation(self, term: str, values: Array) -> None:
        known = np.isfinite(values)
        seen = values[known]
        if not known.any() or np.allclose(seen, group_means(seen, self.sample.time[known])):
            raise DataError(
                f"{term} does not differ across firms within a year, so the year effects absorb "
                "it. Take it out of motion=."
            )

    def _log_index(self, deflator: Variable) -> Array:
        """(N, 1): the log of the price index."""
        if is_number(deflator) and deflator > 0:
            return np.full((len(self.sample), 1), math.log(deflator))
        index = self._read(deflator, "deflator")
        if not index.min() > 0:
            raise DataError(
                "The deflator must be a price index in levels, and is missing or not positive on "
                "some rows."
            )
        return np.log(index)[:, None]

    def _read(self, term: Variable, argument: str) -> Array:
        """(N,): a variable of the table, on the sample's rows."""
        design = self.design
        assert design.table is not None
        if isinstance(term, str) and term.startswith("C("):
            raise FormulaError(f'{argument} takes numbers here. Write a dummy, as "I(x == 1)".')
        keys = design.specification.keys
        return variable(design.table, keys, term, argument)[design.rows.order][design.usable]


def inherited_doubts(industries: Sequence[FittedIndustry]) -> Doubts:
    causes = [doubt for industry in industries for doubt in industry.doubts]
    if not causes:
        return ()
    wording = "The fit that this builds on gave warnings. See its summary."
    return (summing_up(causes, Doubt("doubtful-fit", wording)),)


def draw_doubts(draws: Draws | None, among: Sequence[int] | None = None) -> Doubts:
    """About failed draws, or else about extreme ones in the columns `among`, by default all."""
    if draws is None:
        return ()
    reasons = listing(f"{why.lower()} ({count})" for why, count in draws.failures.items())
    harm = f": {reasons}. The standard errors rest on the others and may be too small."
    if failed := failed_draws(draws.failed, len(draws.values), harm):
        return failed
    if any(among is None or j in among for j in draws.dominated(draws.values.shape[1])):
        wording = (
            "A few extreme draws dominate some standard errors, a sign of weak identification."
        )
        return (Doubt("extreme-draws", wording),)
    return ()


def bootstrap_line(draws: Draws) -> str:
    """What a summary says of the standard errors."""
    return f"bootstrap of the fit, stratified by scope; {draws.outcome}"


def summary_rows(values: pd.DataFrame, errors: pd.DataFrame | None) -> tuple[tuple[str, ...], ...]:
    """Each row of estimates, with its standard errors beneath in parentheses."""
    rows = []
    for name, row in values.iterrows():
        rows.append((str(name), *("" if np.isnan(x) else f"{number(x)} " for x in row)))
        if errors is not None:
            pairs = zip(row, errors.loc[name], strict=True)
            rows.append(("", *("" if np.isnan(x) else f"({number(se)})" for x, se in pairs)))
    return tuple(rows)
