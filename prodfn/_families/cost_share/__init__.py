"""Elasticities from shares, and index-number productivity."""
