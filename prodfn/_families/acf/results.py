"""What an acf fit adds: a confidence set that survives weak identification, and a plot."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._diagnostics.arguments import require_alpha, require_choice
from ..._diagnostics.errors import FormulaError
from ..._inference.parallel import steady_arithmetic
from ..._output.canvas import Axes, axes, plain
from ..._records import record
from ..._results.results import Results
from ..._results.sets import ParameterSet
from .confidence_set import STest
from .estimator import ACF, ACFSolution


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
        """
        require_alpha(alpha)
        return self._set(
            f"confidence alpha={alpha:g} admissible={bool(admissible)}",
            lambda: STest(self.family, self._sample, alpha, bool(admissible)).region(progress),
        )

    def plot_criterion(
        self, x: str | None = None, y: str | None = None, *, ax: Axes = None
    ) -> Axes:
        """Draw the GMM criterion over two parameters, with the others at their estimates.

        By default these are the first and the last input. Every root is marked where it lies in
        those two. Imposed returns to scale are lifted for the criterion. It
        takes and returns matplotlib axes.
        """
        x = x or self._inputs[0]
        y = y or self._inputs[-1]
        for name in (x, y):
            require_choice("parameter", name, self._names)
        if x == y:
            raise FormulaError("The plot needs two different parameters. Name them as x and y.")
        roots = self.roots
        place = [self._names.index(x), self._names.index(y)]
        with steady_arithmetic():
            solution = ACFSolution(replace(self.family, returns_to_scale=None), self._sample)
            ticks = [np.linspace(low, high, 121) for low, high in solution.search_box()[place]]
            points = np.tile(self._values, (121**2, 1))
            points[:, place] = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, 2)
            height = np.log10(np.maximum(solution.criterion(points), 1e-6)).reshape(121, 121)
        ax = axes(ax)
        filled = ax.contourf(*ticks, height, levels=14, cmap="Blues_r", extend="min")
        ax.figure.colorbar(filled, ax=ax, label="log10 of the criterion")
        for label, chosen, marker in (
            ("estimate", roots.chosen, "*"),
            ("other admissible roots", roots.admissible & ~roots.chosen, "o"),
            ("inadmissible roots", ~roots.admissible & ~roots.chosen, "X"),
        ):
            if chosen.any():
                style = {"s": 130, "marker": marker, "color": "C1", "edgecolors": "black"}
                ax.scatter(roots[x][chosen], roots[y][chosen], label=label, **style)
        ax.set(xlabel=plain(x), ylabel=plain(y), xlim=ticks[0][[0, -1]], ylim=ticks[1][[0, -1]])
        if len(roots):
            ax.legend()
        return ax
