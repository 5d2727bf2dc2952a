"""Huang and Hu (2011): maximum likelihood with two noisy proxies."""

from .family import HuangHu

__all__ = ["HuangHu"]
