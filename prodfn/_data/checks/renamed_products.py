"""A product that a new classification has given another code."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._core.firm_years import FirmYears
from ..._core.sample import Sample
from ..._diagnostics.doubt import Doubt, Doubts, Example
from ..._diagnostics.wording import listing
from ..panel.calendar import time_label
from ..panel.panel import Panel
from ..table.labels import level_label
from ..table.table import Table

_FEWEST_FIRMS = 5
_LEAST_OVERLAP = 0.5  # the firms that make both, among the continuing ones that make either


def renamed_doubts(sample: Sample, table: Table, panel: Panel) -> Doubts:
    """`sample` has the panel's rows."""
    pairs = _successions(sample, panel)
    if pairs.empty:
        return ()
    old = panel.products[pairs.old].tolist()
    new = panel.products[pairs.new].tolist()
    periods = (time_label(float(panel.times[time]), panel.keys.unit) for time in pairs.time)
    found = (
        f"{level_label(before)} to {level_label(after)} in {level_label(period)}"
        for before, after, period in zip(old, new, periods, strict=True)
    )
    latest = dict(zip(old, new, strict=True))
    for before in reversed(old):  # a product may be renamed twice
        latest[before] = latest.get(latest[before], latest[before])
    firms = int(pairs.firms.min())
    doubt = Doubt(
        "renamed-product",
        "A new classification seems to have renamed {found}: one code ends, and its makers start "
        "the other. The two count as different products, with no lag between them. If they are "
        "the same, give them one code: df = {table}.replace({{{column!r}: {mapping}}})",
        found=Example(listing(found), firms),
        table=table.code,
        column=panel.keys.product,
        mapping=Example(repr(latest), firms),
    )
    return (doubt,)


def _successions(sample: Sample, panel: Panel) -> pd.DataFrame:
    """Codes that end, each with the new one that most of its makers take up, in order of time."""
    assert panel.product is not None
    years = FirmYears(sample)
    lines = pd.DataFrame({"product": panel.product, "time": panel.time, "year": years.of_row})
    lines = lines[lines["product"] >= 0]
    periods = lines.groupby("product").time
    continues = np.isin(lines.year, years.previous)
    lines["earlier"] = years.previous[lines.year]
    ending = lines[(lines.time == periods.transform("max")) & continues]
    starting = lines[(lines.time == periods.transform("min")) & (lines.earlier >= 0)]
    both = pd.merge(
        pd.DataFrame({"old": ending["product"], "earlier": ending.year}),
        starting.rename(columns={"product": "new"}),
        on="earlier",
    )
    pairs = both.groupby(["time", "old", "new"]).size().rename("firms").reset_index()
    of_old = pairs.old.map(ending["product"].value_counts())
    of_new = pairs.new.map(starting["product"].value_counts())
    pairs["overlap"] = pairs.firms / (of_old + of_new - pairs.firms)
    pairs = pairs[(pairs.firms >= _FEWEST_FIRMS) & (pairs.overlap > _LEAST_OVERLAP)]
    # Where the same firms make several renamed products, only a clear best match counts.
    for side in ("old", "new"):
        best = pairs[pairs.overlap == pairs.groupby(side).overlap.transform("max")]
        pairs = best.drop_duplicates(side, keep=False)
    return pairs
