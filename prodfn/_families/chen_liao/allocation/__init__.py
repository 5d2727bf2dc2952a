"""The numerical solution of the allocation (8), where CES elasticities depend on it.

solver      the firms' lines, and the fractions that each gets
kernel      Newton's method on the shadow prices, compiled
ces_kernel  the lines' output and elasticities, compiled
"""
