"""What an acf fit adds: a confidence set that survives weak identification, and a plot."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array
from ..._diagnostics.arguments import require_alpha, require_choice
from ..._diagnostics.errors import FormulaError
from ..._inference.parallel import steady_arithmetic
from ..._inference.region import Region
from ..._output.canvas import Axes, axes, plain
from ..._records import record
from ..._results.results import Results
from ..._results.sets import ParameterSet
from ..._stages.control_function.s_test import STest, search_box
from .confidence_set import moments_under_test
from .options import ACF
from .solution import ACFSolution

_TICKS = 121  # along each axis of the criterion's plot


@record("results acf")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ACFResults(Results):
    """The results of the acf family."""

    family: ACF

    def confidence_set(
        self, alpha: float = 0.05, *, admissible: bool = True, progress: bool | None = None
    ) -> ParameterSet:
        """The parameters that Stock and Wright's S test accepts, valid under weak identification.

        With `admissible`, the proxy must also rise with productivity, which excludes the
        spurious root as it does for the estimate.

        Parameters
        ----------
        alpha
            One minus the set's level.
        admissible
            Whether to keep only the points at which the proxy rises with productivity.
        progress
            Whether to show a bar. By default, only for long work in a terminal or notebook.

        Returns
        -------
        ParameterSet
            With `bounds()`, `points`, `contains()` and `plot()`.

        References
        ----------
        Stock and Wright (2000). GMM with weak identification. Econometrica 68, 1055-1096. Known at
        second hand.
        """
        require_alpha(alpha)

        def search() -> Region:
            test = STest(moments_under_test, self.family, self._sample, alpha, bool(admissible))
            return test.region(progress)

        return self._set(f"confidence alpha={alpha:g} admissible={bool(admissible)}", search)

    def plot_criterion(
        self, x: str | None = None, y: str | None = None, *, ax: Axes = None
    ) -> Axes:
        """Draw the GMM criterion over two parameters, with the others at their estimates.

        Every root is marked where it lies in those two. Imposed returns to scale are lifted for the
        criterion.

        Parameters
        ----------
        x, y
            The parameters on the two axes. By default, the first and the last input.
        ax
            The matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        x = x or self._inputs[0]
        y = y or self._inputs[-1]
        for name in (x, y):
            require_choice("parameter", name, self._names)
        if x == y:
            raise FormulaError("The plot needs two different parameters. Name them as x and y.")
        x_ticks, y_ticks, criterion = self._criterion_on_grid(x, y)
        height = np.log10(np.maximum(criterion, 1e-6))
        ax = axes(ax)
        filled = ax.contourf(x_ticks, y_ticks, height, levels=14, cmap="Blues_r", extend="min")
        ax.figure.colorbar(filled, ax=ax, label="log10 of the criterion")
        self._mark_roots(ax, x, y)
        ax.set(xlabel=plain(x), ylabel=plain(y), xlim=x_ticks[[0, -1]], ylim=y_ticks[[0, -1]])
        return ax

    def _criterion_on_grid(self, x: str, y: str) -> tuple[Array, Array, Array]:
        """The values of x, those of y, and the criterion with a row for each value of y."""
        place = [self._names.index(x), self._names.index(y)]
        with steady_arithmetic():
            solution = ACFSolution(replace(self.family, returns_to_scale=None), self._sample)
            box = search_box(self._sample, solution.beta)
            x_ticks, y_ticks = (np.linspace(low, high, _TICKS) for low, high in box[place])
            points = np.tile(self._values, (_TICKS**2, 1))
            points[:, place] = np.stack(np.meshgrid(x_ticks, y_ticks), axis=-1).reshape(-1, 2)
            criterion = solution.stages.second.criterion(points)
        return x_ticks, y_ticks, criterion.reshape(_TICKS, _TICKS)

    def _mark_roots(self, ax: Axes, x: str, y: str) -> None:
        roots = self.roots
        for label, shown, marker in (
            ("estimate", roots.chosen, "*"),
            ("other admissible roots", roots.admissible & ~roots.chosen, "o"),
            ("inadmissible roots", ~roots.admissible & ~roots.chosen, "X"),
        ):
            if shown.any():
                style = {"s": 130, "marker": marker, "color": "C1", "edgecolors": "black"}
                ax.scatter(roots[x][shown], roots[y][shown], label=label, **style)
        if len(roots):
            ax.legend()
