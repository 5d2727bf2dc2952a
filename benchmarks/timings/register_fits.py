"""The classic fits at the sizes of a national register, beside the last release."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from baseline import beside_release
from timing import Timing, peak_bytes, seconds

import prodfn

beside = partial(beside_release, commit="0ffc5f4", tolerance=1e-8)
CELLS = "C(industry):C(year)"
CONTROLS = [f"x{j}" for j in range(30)]


def register(economy: str, firms: int, industries: int = 30) -> pd.DataFrame:
    df = getattr(prodfn.simulate, economy)(firms, 10)
    df["industry"] = df.firm % industries
    return df


def fitting(df: pd.DataFrame, family: str, **arguments: object) -> Callable[[], object]:
    arguments = df.attrs["arguments"] | arguments
    return partial(prodfn.fit, df.attrs["formula"], df, family, **arguments)


def categories_in_motion() -> Iterator[Timing]:
    df = register("acf", 10_000)
    title = "acf, 300 industry-year cells in motion=, 100,000 rows"
    numbers = "numpy.r_[found.params, found.bse, found.motion.params, found.motion.bse]"
    yield beside(title, df, "ACF()", 10, numbers=numbers, repeats=1, motion=CELLS)
    ours, absorbed = (peak_bytes(fitting(df, "acf", **{x: CELLS})) for x in ("motion", "controls"))
    baseline = "the same cells in controls="
    yield Timing(
        f"{title}: memory", ours / 1e6, baseline, absorbed / 1e6, least_ratio=1 / 3, unit="MB"
    )


def many_controls() -> Iterator[Timing]:
    for family in ("acf", "gnr"):
        df = register(family, 2000)
        df[CONTROLS] = np.random.default_rng(0).normal(size=(len(df), len(CONTROLS)))
        title = f"{family}, 30 numerical controls, 20,000 rows"
        yield beside(title, df, f"{family.upper()}()", 4, controls=" + ".join(CONTROLS))


def industries() -> Iterator[Timing]:
    df = register("acf", 100_000, industries=300)
    title = "acf with its checks, by 300 industries, a million rows"
    yield beside(title, df, "ACF()", 1, repeats=1, by="industry")


def year_effects() -> Iterator[Timing]:
    title = "acf with its checks, year effects in motion="
    df = register("acf", 300_000)
    yield beside(f"{title}, 3 million rows", df, "ACF()", 1.3, repeats=1, motion="C(year)")
    peak = peak_bytes(fitting(register("acf", 1_000_000), "acf", motion="C(year)"))
    yield Timing(f"{title}, 10 million rows: memory", peak / 1e9, most_seconds=2.5, unit="GB")


def cost_of_checks() -> Iterator[Timing]:
    for family in ("lp", "wooldridge", "acf"):
        for firms in (150, 1000):
            df = register(family, firms)
            checked, plain = (seconds(fitting(df, family, checks=x), 15) for x in (True, False))
            title = f"{family} with its checks, {firms:,} firms"
            yield Timing(title, checked, "checks=False", plain, least_ratio=1 / 1.5)


def measure() -> Iterator[Timing]:
    for part in (categories_in_motion, many_controls, industries, year_effects, cost_of_checks):
        yield from part()
