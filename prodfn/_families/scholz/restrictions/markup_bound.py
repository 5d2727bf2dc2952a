"""The moment inequalities of multi-product firms whose markups differ by a bounded factor.

`allocations` puts a firm's mean productivity in an interval [low, high]. Its expectation is the
same in every year, so for any contrast c between years, with positive and negative parts c+ and c-,

    sum_t (c+_t E_t[low] - c-_t E_t[high]) <= 0.

Without a trend the contrasts compare two years. With one they compare a year with the line through
an earlier and a later one. Either list is complete: if all hold, a level or a line passes through
every year's interval.

There are n firm-years in G clusters, T years and M contrasts.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from ...._core.arrays import Array, Ints, group_means, renumber
from ...._inference.gmm import FEW_CLUSTERS
from ..parameters import ParameterSpace
from ..product_sets import ProductSetPanel
from .allocations import limits_of_mean_log_share


@dataclass(frozen=True)
class MarkupPanel:
    """The firm-years of the multi-product sets that count in the same years.

    A year's mean gives each set the same weight as in any other year, so that a change in the mix
    of sets does not move it.
    """

    output: Array  # (n,) a'q
    inputs: Array  # (k, n) x
    log_shares: Array  # (2, n) the most and the least a'log S, which give low and high
    year: Ints  # (n,)
    cell: Ints  # (n,) the product set and year
    cluster: Ints  # (n,) numbered within the panel
    weight: Array  # (n,) in its year's mean
    small_sample: Array  # (n,) sqrt(firms / (firms - 1)) in its cell
    contrasts: Array  # (M, 2 T): c+ and then -c-
    fewest_clusters: int  # in any year


def markup_panels(
    product_sets: Sequence[ProductSetPanel], ratio: float, trend: bool
) -> tuple[MarkupPanel, ...]:
    """The panels that have enough years for a contrast, and enough clusters in each."""
    by_years: dict[tuple[float, ...], list[ProductSetPanel]] = {}
    for panel in product_sets:
        if len(panel.products) > 1 and len(panel.times) > 1 + trend:
            by_years.setdefault(tuple(panel.times), []).append(panel)
    panels = (_pooled(same_years, ratio, trend) for same_years in by_years.values())
    return tuple(panel for panel in panels if panel.fewest_clusters >= FEW_CLUSTERS)


def _pooled(product_sets: Sequence[ProductSetPanel], ratio: float, trend: bool) -> MarkupPanel:
    times = product_sets[0].times
    outputs = []
    log_shares = []
    for panel in product_sets:
        assert panel.revenue_shares is not None
        # Any fixed weights are valid. The interval is shortest for a firm whose shares they are.
        weights = panel.revenue_shares.mean(axis=1)
        least, most = limits_of_mean_log_share(panel.revenue_shares, weights, ratio)
        outputs.append(weights @ panel.output)
        log_shares.append([most, least])

    firm_years = np.array([len(panel.year) for panel in product_sets])
    product_set = np.arange(len(product_sets)).repeat(firm_years)
    year = np.concatenate([panel.year for panel in product_sets])
    cell = product_set * len(times) + year
    firms_in_cell = np.bincount(cell)[cell]
    cluster = renumber(np.concatenate([panel.cluster for panel in product_sets]))
    year_of_each_cluster = np.unique(cluster * len(times) + year) % len(times)
    contrasts = _contrasts_with_a_line(times) if trend else _contrasts_of_two_years(len(times))
    return MarkupPanel(
        output=np.concatenate(outputs),
        inputs=np.hstack([panel.inputs for panel in product_sets]),
        log_shares=np.hstack(log_shares),
        year=year,
        cell=cell,
        cluster=cluster,
        weight=(firm_years / firm_years.sum())[product_set] / firms_in_cell,
        small_sample=np.sqrt(firms_in_cell / (firms_in_cell - 1)),
        contrasts=np.hstack([contrasts.clip(min=0), contrasts.clip(max=0)]),
        fewest_clusters=int(np.bincount(year_of_each_cluster).min()),
    )


def _contrasts_of_two_years(years: int) -> Array:
    """(T (T - 1), T): one year less another."""
    t, s = np.array(list(itertools.permutations(range(years), 2))).T
    return np.eye(years)[t] - np.eye(years)[s]


def _contrasts_with_a_line(times: Array) -> Array:
    """(2 C(T, 3), T): a year less the line through an earlier and a later one, and the reverse."""
    early, middle, late = np.array(list(itertools.combinations(range(len(times)), 3))).T
    along = ((times[middle] - times[early]) / (times[late] - times[early]))[:, None]
    unit = np.eye(len(times))
    above_line = unit[middle] - (1 - along) * unit[early] - along * unit[late]
    return np.vstack([above_line, -above_line])


def markup_pvalue(
    panels: Sequence[MarkupPanel], space: ParameterSpace, point: Array
) -> tuple[float, float]:
    """Bonferroni's p-value over all contrasts, and the studentized violation that gives it."""
    count = sum(len(panel.contrasts) for panel in panels)
    worst = (1.0, 0.0)
    for panel in panels:
        if statistic := _largest_violation(panel, space, point):
            tail = float(stdtr(panel.fewest_clusters - 1, -statistic))
            worst = min(worst, (count * tail, statistic))
    return worst


def _largest_violation(panel: MarkupPanel, space: ParameterSpace, point: Array) -> float:
    """The largest contrast over its clustered standard error, or zero if none is positive."""
    w = panel.output - space.log_output(point, panel.inputs)
    phi = space.returns_to_scale(point)
    limits = w - phi * panel.log_shares  # (2, n): low and high
    if phi < 0:
        limits = limits[::-1]
    means = np.concatenate([np.bincount(panel.year, panel.weight * limit) for limit in limits])
    excess = panel.contrasts @ means
    violated = excess > 1e-9
    if not violated.any():
        return 0.0
    contrasts = panel.contrasts[violated]
    variances = ((contrasts @ _covariance_of_means(panel, limits)) * contrasts).sum(axis=1)
    return float((excess[violated] / np.sqrt(variances.clip(1e-18))).max())


def _covariance_of_means(panel: MarkupPanel, limits: Array) -> Array:
    """(2 T, 2 T): the clustered covariance of the yearly means of low, and then of high."""
    years = panel.contrasts.shape[1] // 2
    clusters = panel.cluster.max() + 1
    year_and_cluster = panel.year * clusters + panel.cluster
    sums = []
    for limit in limits:
        influence = panel.weight * panel.small_sample * (limit - group_means(limit, panel.cell))
        sums.append(np.bincount(year_and_cluster, influence, years * clusters))
    by_cluster = np.reshape(sums, (2 * years, clusters))
    return by_cluster @ by_cluster.T
