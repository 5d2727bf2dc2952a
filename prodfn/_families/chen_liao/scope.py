"""Economies of scope, as in Table 3: representative single-product firms merge their inputs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Array
from ..._core.sample import Sample
from ..._errors import DataError
from .groups import set_label
from .model import ProductLines, Solved
from .technology import Technologies


def mergers(model: ProductLines, sample: Sample) -> Iterator[tuple[str, str, dict[str, float]]]:
    """For each product set and scenario, every product's revenue."""
    solved = {one.group.products: one for one in model.solved(sample)}
    wanted = [s for s in solved if len(s) > 1 and all((j,) in solved for j in s)]
    if not wanted:
        raise DataError(
            "Economies of scope compare a set of products with firms that make each alone, and "
            "this fit has no such set. It needs single-product firms, and pool_sets=False."
        )
    for products in wanted:
        joint, singles = solved[products], [solved[j,] for j in products]
        shifter, slope = np.zeros(len(products)), np.ones(len(products))
        if model.demand:
            shifter = np.nanmean(model.demand.shifter[:, products], axis=0)
            slope = model.demand.inverse_markup[list(products)]
        inputs = np.array(
            [np.exp(sample.inputs[s.group.first] - model.center).mean(0) for s in singles]
        )
        own = [single.model.technologies for single in singles]
        apart = Technologies(
            np.vstack([one.shares for one in own]),
            np.concatenate([one.returns_to_scale for one in own]),
            np.concatenate([one.substitution for one in own]),
        )
        alone = np.concatenate([_mean_productivity(one, model, sample) for one in singles])
        together = _mean_productivity(joint, model, sample)
        outputs = [
            one.lines(np.log(x)[None], np.ones((1, 1))).log_output.item()
            for one, x in zip(own, inputs, strict=True)
        ]
        scenarios = {"separate": shifter + slope * (alone + outputs)}
        for name, technologies, omega in (
            ("productivity", apart, together),
            ("technology", joint.model.technologies, alone),
            ("overall", joint.model.technologies, together),
        ):
            total = np.log(inputs.sum(axis=0))
            scenarios[name] = best_revenues(technologies, total, shifter + slope * omega, slope)
        labels = [sample.names.products[j] for j in products]
        for name, logs in scenarios.items():
            yield set_label(sample, products), name, dict(zip(labels, np.exp(logs), strict=True))


def _mean_productivity(one: Solved, model: ProductLines, sample: Sample) -> Array:
    """Log output at the geometric mean of inputs, so that swapping technologies needs no units."""
    shift = one.group.gather(sample.controls @ one.model.controls)
    return (one.net + shift).mean(axis=0) + one.model.technologies.level(model.center)


def best_revenues(technologies: Technologies, x: Array, appeal: Array, slope: Array) -> Array:
    """Log revenues (J,) when inputs x (k,) are split to maximize the sum of them."""
    from scipy.optimize import root

    def implied(logs: Array) -> Array:
        weights = slope * np.exp(np.maximum(logs - logs.max(), -300))
        return appeal + slope * technologies.lines(x[None], weights[None]).log_output[0]

    logs = implied(np.zeros(len(slope)))
    for _ in range(200):  # a contraction, but a slow one near constant returns in revenue
        logs = implied(logs)
    logs = root(lambda logs: implied(logs) - logs, logs, tol=1e-12).x
    if (slope * technologies.returns_to_scale >= 1).any() or abs(implied(logs) - logs).max() > 1e-8:
        raise DataError(
            "The merged firm has no interior optimum: returns to scale over the markup must be "
            "below one for each product. Check the estimates."
        )
    return logs
