"""The firm-years of each period and product set, as in Table 1."""

from __future__ import annotations

import numpy as np

from ...._core.arrays import Ints
from ...._core.sample import Sample
from ...._stages.products.kinds import pool_label
from ..groups import ProductSets, set_label


def firm_year_counts(sample: Sample, min_obs: int) -> tuple[Ints, dict[tuple[str, str], Ints]]:
    """The codes of the periods, and for each set the counts of "all" and of "effective" in them."""
    sets = ProductSets(sample)
    first = sets.years.first
    common = sets.common(min_obs)
    members = {set_label(sample, products): sets.rows([products])[first] for products in common}
    in_rest = ~sets.rows(common)[first]
    if in_rest.any():
        members[pool_label(members, "rest")] = in_rest
    has_lagged_line = sets.years.any(sample.back > 0)[first]
    effective = np.where(in_rest, has_lagged_line, sets.continuing)
    times, time = np.unique(sample.time[first], return_inverse=True)
    counts = {}
    for label, member in members.items():
        counts[label, "all"] = np.bincount(time[member], minlength=len(times))
        counts[label, "effective"] = np.bincount(time[member & effective], minlength=len(times))
    return times, counts
