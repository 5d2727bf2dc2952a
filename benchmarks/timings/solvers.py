"""Each search that prodfn keeps, beside scipy's on the same problem with the same derivatives."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import optimize
from timing import Timing, seconds

import prodfn
from prodfn._core.minimize import levenberg_marquardt, squares
from prodfn._core.search import minima
from prodfn._families.acf.solution import ACFSolution
from prodfn._stages.input_prices.inputs import Inputs
from prodfn._stages.input_prices.technology import equation_of


def fitted(name: str, family: Any, *size: int, **economy: Any) -> Any:
    df = getattr(prodfn.simulate, name)(*size, **economy)
    return prodfn.fit(df.attrs["formula"], df, family, **df.attrs["arguments"])


def with_scipy(system: Any, start: np.ndarray, box: np.ndarray | None = None) -> Any:
    once = lru_cache(1)(lambda key: system(np.frombuffer(key)))
    return optimize.least_squares(
        lambda point: once(point.tobytes())[0],
        start,
        lambda point: once(point.tobytes())[1](),
        (-np.inf, np.inf) if box is None else box.T,
        "lm" if box is None else "trf",
        ftol=1e-13,
        xtol=1e-13,
    )


def beside_scipy(work: str, system: Any, start: np.ndarray, box: np.ndarray) -> Timing:
    ours, theirs = (
        partial(levenberg_marquardt, squares(system), start, box),
        partial(with_scipy, system, start, box),
    )
    assert ours().value <= 2 * theirs().cost * (1 + 1e-9)
    return Timing(work, seconds(ours, 7), "least_squares", seconds(theirs, 7), least_ratio=1)


def measure() -> Iterator[Timing]:
    sample = fitted("glz", "glz", 10_000, 10)._sample
    x = Inputs.of(sample)
    equation = equation_of("ces", "estimate", x)

    def revenue(point: np.ndarray) -> Any:
        value, slopes = equation(point, x)
        return value + x.center.money - sample.output, lambda: slopes

    yield beside_scipy("dense: glz, 100,000 rows", revenue, equation.starts()[0], equation.box)

    solution = fitted("chen_liao", prodfn.ChenLiao("ces"), products=4, technology="ces")._working
    demand, (group,) = solution.demand, solution.fits
    yield beside_scipy("sparse: chen_liao's demand", demand.system, demand.start, demand.box)
    moments = group.jacobian.system()
    yield beside_scipy("GMM: chen_liao's CES", moments, group.starts(1)[0], group.layout.box)

    acf = ACFSolution(prodfn.ACF(), fitted("acf", "acf")._sample).stages
    criterion = acf.second.residuals
    starts = acf.second.coordinates.to_u(acf.starts())

    def one(point: np.ndarray) -> Any:
        values, slopes = criterion(point[None])
        return values[0], lambda: slopes[0].T

    yield Timing(
        f"in step: acf's {len(starts)} starts",
        seconds(partial(minima, criterion, starts), 7),
        "least_squares from each",
        seconds(lambda: [with_scipy(one, start) for start in starts], 7),
        least_ratio=1,
    )
