"""Sets of parameter values, as users hold them."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._diagnostics.arguments import Named, require_choice
from .._diagnostics.doubt import Doubts
from .._diagnostics.errors import DataError, FormulaError
from .._diagnostics.wording import listing, suggestion
from .._inference.parallel import steady_arithmetic
from .._inference.region import Region
from .._output.canvas import Axes, axes, plain, pyplot
from .._output.column import Column, Tabulated, estimates_frame
from .._output.layout import Facts, Grid, Summary, number
from .._records import record


@record("set")
@dataclass(frozen=True, eq=False, repr=False)
class ParameterSet(Tabulated):
    """A set estimate or a confidence set."""

    __module__ = "prodfn"

    _is_set = True

    _region: Region

    @property
    def points(self) -> pd.DataFrame:
        """Members of the set, one a row."""
        return pd.DataFrame(self._region.points, columns=list(self._region.names), copy=True)

    @property
    def alpha(self) -> float | None:
        """One minus the confidence level, or None for a set estimate."""
        return self._region.alpha

    @property
    def empty(self) -> bool:
        """Whether the search found no member."""
        return bool(self.bounds().isna().all().all())

    @property
    def doubts(self) -> Doubts:
        """The warnings that the search gave."""
        return self._region.doubts

    def bounds(self) -> pd.DataFrame:
        """The set's projection on each parameter.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, with its `lower` and `upper` ends.
        """
        bounds = self._region.bounds
        values = np.array(list(bounds.values()), dtype=float).reshape(-1, 2)
        return pd.DataFrame(values, index=list(bounds), columns=["lower", "upper"])

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The bounds in the columns of a fit's `to_frame`, whose others are NaN.

        Parameters
        ----------
        alpha
            Not used, since a set has a level of its own.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, with the bounds in `lower` and `upper`.
        """
        bounds = self.bounds()
        return estimates_frame(bounds.index, lower=bounds.lower, upper=bounds.upper)

    def _column(self) -> Column:
        return Column(self._title, self.doubts)

    def contains(self, point: Mapping[str, float]) -> bool:
        """Whether the set's test accepts a point.

        Parameters
        ----------
        point
            From parameter names to values, such as another fit's `params`.

        Returns
        -------
        bool
            True if the point is in the set.
        """
        region = self._region
        if region.accepts is None:
            raise DataError("A loaded set has no data to test a point on. Fit the model again.")
        values = coordinates(point, region.names, region.defaults)
        with steady_arithmetic():
            (accepted,) = region.accepts(values[None])
        return bool(accepted)

    def summary(self) -> Summary:
        """The bounds, and any doubts about them.

        Returns
        -------
        Summary
            It prints as text, shows as tables in a notebook, and exports to other formats.
        """
        return Summary(self._title, self._sections(""), self.doubts)

    @property
    def _title(self) -> str:
        if self._region.title:
            return self._region.title
        if self.alpha is None:
            return "Set estimate"
        return f"{100 - 100 * self.alpha:g}% confidence set"

    def _sections(self, title: str) -> tuple[Grid | Facts, ...]:
        """The bounds, and a note on those that are only the limits of the search."""
        if not self._region.at_limits:
            return (self._grid(title),)
        note = f"{listed_sides(self._region.at_limits)}, where the search ends"
        return self._grid(title), Facts((("At a limit", note),))

    def _grid(self, title: str) -> Grid:
        bounds = self._region.bounds
        rows = tuple((name, number(low), number(high)) for name, (low, high) in bounds.items())
        return Grid((title, "lower", "upper"), rows)

    def plot(self, *names: str, ax: Axes = None, mark: Mapping[str, float] | None = None) -> Axes:
        """Draw the set's points for each pair of parameters.

        Parameters
        ----------
        *names
            The parameters. By default, all.
        ax
            The matplotlib axes to draw on, shaped as those returned. By default, new ones.
        mark
            A point to show beside the set, such as an estimate.

        Returns
        -------
        matplotlib.axes.Axes
            One axes for one or two parameters, and a square array of them for more.
        """
        names = names or self._region.names
        for name in names:
            require_choice("parameter", name, self._region.names)
        if len(names) > 2:
            return self._scatter_matrix(names, ax, mark)
        ax = axes(ax)
        self._scatter(ax, names, mark)
        ax.set_title(self._title)
        return ax

    def plot3d(self, *names: str, ax: Axes = None, mark: Mapping[str, float] | None = None) -> Axes:
        """Draw the points in the space of three parameters, lighter where the last is higher.

        Parameters
        ----------
        *names
            The three parameters. They may be left out if the set has no others.
        ax
            matplotlib axes with ``projection="3d"``. By default, those of a new figure.
        mark
            A point to show beside the set, such as an estimate.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import prodfn
        >>> df = prodfn.simulate.scholz(300)
        >>> family = prodfn.Scholz(step=0.25)
        >>> res = prodfn.fit(df.attrs["formula"], df, family, **df.attrs["arguments"])
        >>> ax = res.identified_set().plot3d(mark=df.attrs["truth"])
        """
        names = names or self._region.names
        for name in names:
            require_choice("parameter", name, self._region.names)
        if len(names) != 3:
            raise FormulaError(
                f"plot3d draws three parameters, not {len(names)}. Name three of "
                f"{listing(self._region.names)}, or use plot()."
            )
        if ax is None:
            ax = (
                pyplot().figure(figsize=(5.6, 5), layout="constrained").add_subplot(projection="3d")
            )
        elif getattr(ax, "name", None) != "3d":
            raise FormulaError('ax must have three dimensions: make it with projection="3d".')
        x, y, z = self.points[list(names)].to_numpy().T
        ax.scatter(x, y, z, c=z, cmap="viridis", depthshade=False)
        if mark is not None:
            ax.plot(*coordinates(mark, names), "r+", markersize=14, markeredgewidth=2, zorder=10)
        x_label, y_label, z_label = map(plain, names)
        ax.set(xlabel=x_label, ylabel=y_label, zlabel=z_label, title=self._title)
        ax.set_box_aspect(None, zoom=0.88)  # or the figure cuts off the third label
        return ax

    def _scatter_matrix(
        self, names: Sequence[str], grid: Axes, mark: Mapping[str, float] | None
    ) -> Axes:
        """A scatter plot for each pair of parameters, in the lower triangle of a grid of axes."""
        n = len(names) - 1
        if grid is None:
            inches = 1.7 * n + 2
            figure, grid = pyplot().subplots(
                n, n, figsize=(inches, inches), sharex="col", sharey="row", layout="constrained"
            )
            figure.suptitle(self._title)
        if np.shape(grid) != (n, n):
            raise FormulaError(f"ax must be {n} by {n} axes. For one axes, name two parameters.")
        for row, column in itertools.product(range(n), repeat=2):
            ax = grid[row][column]
            if column > row:
                ax.set_visible(False)
            else:
                self._scatter(ax, (names[column], names[row + 1]), mark)
                ax.label_outer()
        return grid

    def _scatter(self, ax: Axes, names: Sequence[str], mark: Mapping[str, float] | None) -> None:
        """The points in the plane of two parameters, or along the line of one."""
        points = self.points
        on_a_line = len(names) == 1
        x = points[names[0]]
        y = np.zeros(len(points)) if on_a_line else points[names[1]]
        marker_area = 24 if len(points) < 300 else 6
        ax.scatter(x, y, s=marker_area, alpha=0.5, linewidths=0)
        if mark is not None:
            marked = coordinates(mark, names)
            ax.plot(marked[0], 0 if on_a_line else marked[1], "k+", markersize=11)
        ax.set(xlabel=plain(names[0]), ylabel="" if on_a_line else plain(names[1]))
        if on_a_line:
            ax.set_yticks([])

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def listed_sides(sides: Mapping[str, str]) -> str:
    """Some bounds in words, such as "log(L) (lower) and log(K) (both)"."""
    return listing([f"{name} ({side})" for name, side in sides.items()], 8)


def coordinates(
    point: object, names: Sequence[str], defaults: Mapping[str, float] | None = None
) -> Array:
    """The named values of a mapping or a series, in order. It may hold others too."""
    if not isinstance(point, Named):
        raise FormulaError(f"A point is a mapping with a value for {listing(names, 20)}.")
    values = {**(defaults or {}), **dict(point.items())}
    if missing := [name for name in names if name not in values]:
        raise FormulaError(
            f"The point has no value for {listing(missing)}. "
            + suggestion(missing[0], list(values))
        )
    try:
        return np.array([values[name] for name in names], dtype=float)
    except (TypeError, ValueError):
        raise FormulaError(f"The point needs one number each for {listing(names, 20)}.") from None
