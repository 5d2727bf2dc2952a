"""The checks of a fit, its doubts, and what its summary reports.

diagnosis      runs all of them, and decides which cause a warning names
units          whether spending, revenue and a column of markups are on the right scales
demand         the checks of the demand curves: quality, and the instruments
unlisted       revenue that the inputs did not make, such as resales
common_shocks  the check for yearly movements that all firms share
proposition_5  Appendix C's check that the state elasticities are identified
precision      estimates that are weak, at a bound, or rivaled by another minimum
specification  the over-identifying restrictions, and increasing returns in revenue
stability      the roots of the laws of motion
report         `diagnostics` and the lines of the summary
"""
