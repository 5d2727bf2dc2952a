"""Reading a hypothesis about named estimates."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np
from formulaic.errors import FormulaicError
from formulaic.utils.constraints import LinearConstraints

from .._core.arrays import Array
from .._diagnostics.errors import FormulaError
from .._diagnostics.wording import listing, suggestion

Hypothesis = str | Sequence[str] | Sequence[float] | Sequence[Sequence[float]] | Array


def as_text(hypothesis: Hypothesis) -> str | None:
    """None if it is given as weights."""
    if isinstance(hypothesis, str):
        return hypothesis
    if isinstance(hypothesis, Iterable) and all(isinstance(one, str) for one in hypothesis):
        return ", ".join(map(str, hypothesis))
    return None


def restrictions(hypothesis: Hypothesis, names: Sequence[str], own: int) -> tuple[Array, Array]:
    """R and r of the hypothesis R params = r. Rows of weights are for the first `own` names."""
    if (text := as_text(hypothesis)) is not None:
        matrix, target = _parsed(text, names)
    else:
        matrix = np.pad(_weights(hypothesis, names[:own]), [(0, 0), (0, len(names) - own)])
        target = np.zeros(len(matrix))
    if not len(matrix) or not matrix.any(axis=1).all():
        raise FormulaError(
            f"The restrictions in {hypothesis!r} are empty, repeat or contradict each other."
        )
    return matrix, target


def written_out(weights: Array, names: Sequence[str]) -> str:
    """A linear combination, such as "log(L) - 2*log(K)"."""
    text = ""
    for j in np.flatnonzero(weights).tolist():
        factor = "" if abs(weights[j]) == 1 else f"{abs(weights[j]):g}*"
        text += f" {'-' if weights[j] < 0 else '+'} {factor}{names[j]}"
    return text[3:] if text.startswith(" +") else f"-{text[3:]}"


def _weights(rows: object, names: Sequence[str]) -> Array:
    with suppress(TypeError, ValueError):
        matrix = np.atleast_2d(np.array(rows, dtype=float))
        if matrix.shape[1:] == (len(names),) and np.isfinite(matrix).all():
            return matrix
    raise FormulaError(
        f'A hypothesis is text, such as "{names[0]} = 0.5", or rows of {len(names)} weights, for '
        f"{listing(names)}."
    )


def _unchained(text: str) -> str:
    """a=b=c as a=b,b=c. formulaic would read it as a-b+c=0."""
    equations: list[str] = []
    for one in text.split(","):
        if re.fullmatch(r"\([^()]*\)", one):
            one = one[1:-1]
        sides = [f"0{side}" if side.startswith("-") else side for side in re.split("==?", one)]
        if any(side.count("(") != side.count(")") for side in sides):
            raise ValueError(one)
        equations += list(map("=".join, itertools.pairwise(sides))) or sides
    return ",".join(equations)


def _parsed(text: str, names: Sequence[str]) -> tuple[Array, Array]:
    # Names hold brackets and colons, so each gives way to a plain symbol before parsing.
    squeezed = {"".join(name.split()): i for i, name in enumerate(names)}
    pattern = "|".join(map(re.escape, sorted(squeezed, key=len, reverse=True)))
    plain = re.sub(
        rf"(?<![\w.:])`?({pattern})`?(?![\w.:(\[^])",
        lambda match: f"_{squeezed[match.group(1)]}_",
        "".join(text.split()),
    )
    plain = re.sub(r"(?<!\w)[\d.]+[eE][-+]?\d{1,2}", lambda x: f"{float(x[0]):.30f}", plain)
    try:
        symbols = [f"_{i}_" for i in range(len(names))]
        parsed = LinearConstraints.from_spec(_unchained(plain), symbols)
    except KeyError as error:
        name = error.args[0]
        raise FormulaError(f"{name!r} is not a parameter. {suggestion(name, names)}") from None
    except (FormulaicError, RuntimeError, SyntaxError, ValueError, ZeroDivisionError):
        raise FormulaError(
            f'Cannot read {text!r}. Write linear restrictions, such as "{names[0]} = 0.5", on '
            f"the parameters {listing(names, 20)}."
        ) from None
    matrix = np.array(parsed.constraint_matrix, dtype=float).reshape(-1, len(names))
    return matrix, np.array(parsed.constraint_values, dtype=float)
