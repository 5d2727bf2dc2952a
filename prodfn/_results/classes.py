"""The families whose results offer more than every point estimate does."""

from __future__ import annotations

from .ccl import CCLResults
from .glz import GLZResults
from .results import Results

CLASSES: dict[str, type[Results]] = {
    "ccl": CCLResults,
    "glz": GLZResults,
}
