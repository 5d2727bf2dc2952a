"""A simulated design, and what its samples say about a family."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import prodfn

BAND = (0.92, 0.98)
WARNED, WRONG, SILENT, REFUSED = "warned", "wrong", "wrong and silent", "refused"
# The tables of the page.
OWN, PAPERS, ROUGH, AFTER = "own", "papers", "censuses and surveys", "sets and tests"
VIOLATIONS = "violations"  # its designs are titled "..., 150 firms", in rows "family | fault"
_CHANCE = 0.01  # at most, that a sound fit counts as wrong


@dataclass(frozen=True)
class Design:
    """An economy and the family to fit on it. A module in designs/ has a list of them, DESIGNS."""

    title: str
    simulate: Callable[..., pd.DataFrame]  # takes seed=
    family: Any
    samples: int = 500
    arguments: dict[str, Any] = field(default_factory=dict)  # of fit, beyond the frame's own
    coverage: tuple[float, float] | None = None  # the range that every interval must reach
    # Further outcomes by name, from the result and the frame, whose means are kept.
    outcomes: Callable[[Any, pd.DataFrame], dict[str, float]] | None = None
    required: dict[str, tuple[float, float]] = field(default_factory=dict)  # those means' ranges
    # The paper's figures for a like design, by quantity: a column of ours, and its value there.
    published: dict[str, tuple[str, float]] = field(default_factory=dict)
    kind: Callable[[str], str] = str  # parameters of one kind are reported together
    table: str = OWN
    row: str = ""  # the page pools the designs that name one row
    shown: tuple[str, ...] = ()  # the quantities that the page gives too
    group: Hashable | None = None  # under by=, the group that the truth is for


def _parameters(res: Any, df: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """A row for each that has a true value, and whether the joint intervals exclude the truth."""
    known = pd.Series(df.attrs["truth"])
    # A product has the same technology in every set, unless the truth says otherwise.
    names = [x if x in known else re.sub(r"\|.*]", "]", x) for x in res.params.index]
    truth = known.reindex(names).set_axis(res.params.index).dropna()

    def covered(alpha: float) -> pd.Series:
        interval = res.conf_int(alpha).loc[truth.index]
        return truth.between(interval.lower, interval.upper)

    found = {"truth": truth, "error": res.params - truth, "se": res.bse, "covered": covered(0.05)}
    table = pd.DataFrame(found).loc[truth.index].astype(float)
    return table, not (table.covered.all() or covered(_CHANCE / len(truth)).all())


def _set(res: Any, df: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """The same for a family that gives a set and no point."""
    pvalue = res.pvalue(df.attrs["truth"])
    row = dict.fromkeys(("truth", "error", "se"), np.nan) | {"covered": float(pvalue > 0.05)}
    return pd.DataFrame(row, ["confidence set"]), pvalue <= _CHANCE


def one_sample(design: Design, seed: int) -> tuple[pd.DataFrame | None, dict[str, float]]:
    df = design.simulate(seed=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", prodfn.EstimationWarning)
        try:
            arguments = df.attrs["arguments"] | design.arguments
            res = prodfn.fit(df.attrs["formula"], df, design.family, **arguments)
        except prodfn.DataError:
            return None, {REFUSED: 1.0, WARNED: 1.0, WRONG: 0.0, SILENT: 0.0}
        if design.group is not None:
            res = res[design.group]
        table, wrong = (_parameters if hasattr(res, "params") else _set)(res, df)
        warned = bool(res.doubts)
        outcomes = {REFUSED: 0.0, WARNED: warned, WRONG: wrong, SILENT: wrong and not warned}
        return table, outcomes | (design.outcomes(res, df) if design.outcomes else {})


def measure(design: Design, samples: int, n_jobs: int) -> pd.DataFrame:
    """A row for each parameter and for each outcome. `missed` marks those outside their bands."""
    runs = Parallel(n_jobs)(delayed(one_sample)(design, seed) for seed in range(samples))
    means = pd.DataFrame([outcomes for _, outcomes in runs], dtype=float).mean().to_frame("mean")
    missed = [
        k for k, (low, high) in design.required.items() if not low <= means["mean"][k] <= high
    ]
    each = pd.concat([frame for frame, _ in runs]).groupby(design.kind, sort=False)
    parameters = pd.DataFrame(
        {
            "truth": each.truth.mean(),
            "bias": each.error.mean(),
            "RMSE": each.error.apply(lambda error: np.sqrt((error**2).mean())),
            "median std err": each.se.median(),
            "coverage": each.covered.mean(),
        }
    )
    if design.coverage:
        # The band is for 500 samples, and widens with the sampling error of fewer.
        band = 0.95 + (np.array(design.coverage) - 0.95) * max(500 / samples, 1) ** 0.5
        missed += list(parameters.index[~parameters.coverage.between(*band.round(9))])
    table = pd.concat([parameters, means]).rename_axis("quantity")
    published = pd.DataFrame(design.published, ["published as", "published"]).T
    table = table.join(published).assign(
        shown=table.index.isin(design.shown), missed=table.index.isin(missed)
    )
    labels = {"table": design.table, "row": design.row or design.title, "design": design.title}
    return pd.DataFrame(labels | {"samples": samples}, table.index).join(table).reset_index()
