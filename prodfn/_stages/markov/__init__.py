"""Productivity's Markov law of motion, and the coefficients that its innovation identifies.

    stage                 the model, its search and its fitted law. Start here
    equations             its estimating equations at a solution, and their derivatives
    dummy_equations       the same for the dummies in motion=, which are absorbed
    inference             errors and tests from those equations

The search evaluates its criterion thousands of times, which these make cheap:

    coordinates           the standardized coefficients u in which it moves
    concentrated_law      the innovation and its derivatives, with the law concentrated out
    criterion             the residuals whose squares it minimizes, computed in one of two ways:
    criterion_from_gram   from one Gram matrix, with no further pass over the rows
    criterion_from_rows   from the rows, where that matrix would be too large
"""
