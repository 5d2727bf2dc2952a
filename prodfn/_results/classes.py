"""The families whose results offer more than every point estimate does."""

from __future__ import annotations

from .acf import ACFResults
from .ccl import CCLResults
from .chen_liao import ChenLiaoResults
from .glz import GLZResults
from .results import Results

CLASSES: dict[str, type[Results]] = {
    "acf": ACFResults,
    "glz": GLZResults,
    "ccl": CCLResults,
    "chen_liao": ChenLiaoResults,
}
