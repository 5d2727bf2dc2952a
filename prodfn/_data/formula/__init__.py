"""The grammar of formulas, apart from any table."""
