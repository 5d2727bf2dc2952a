"""Huang and Hu (2011): maximum likelihood with two noisy proxies."""
