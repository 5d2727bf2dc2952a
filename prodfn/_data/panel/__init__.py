"""Firms, periods and groups: who and when each row is."""
