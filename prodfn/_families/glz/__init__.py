"""Grieco, Li and Zhang (2016): one product, with materials seen only as spending."""
