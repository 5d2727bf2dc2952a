"""ols and fe: least squares, without and with firm fixed effects."""
