"""Saved files, and what they must not disclose.

files.py     the file: its version, checksum and layout
codec.py     records as JSON values, and back
disclosure/  keeping out whatever rests on fewer than `min_firms` firms
"""
