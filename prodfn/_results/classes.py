"""The families whose results offer more than every point estimate does."""

from __future__ import annotations

from .huang_hu import HuangHuResults
from .results import Results

CLASSES: dict[str, type[Results]] = {
    "huang_hu": HuangHuResults,
}
