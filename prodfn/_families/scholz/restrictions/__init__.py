"""What stationary productivity implies at one candidate technology.

problem       the firms to compare, and the allowance for sampling noise
residuals     w_j = q_j - f(x)
corners       the corners c, and the fractions of firms above and below each
inequalities  P_t(w > c) + P_s(w <= c) <= 1, the paper's equation (10)
extremes      the same at the paper's own corners, each year's highest residuals
equalities    the same mean of w in every year, for single-product firms
allocations   the shares of inputs that a bound on markups leaves possible
markup_bound  the same mean of productivity in every year, within those limits
means         the equalities and the bound on markups as one test
trend         the linear trend in productivity that favors the technology most
criterion     all of these together: whether the technology is in the set estimate
"""
