"""Caselli, Chatterjee and Li (2026): joint production with unobserved quality and input prices."""

from .family import CCL

__all__ = ["CCL"]
