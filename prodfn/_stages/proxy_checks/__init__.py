"""The tests of what op, lp, acf and wooldridge assume, which follow a fit.

checks           which tests run, and in what order. Start here
fit              what they need of the fit
period_effects   the demand for the proxy does not shift between periods
capital_timing   capital was in place before the period's productivity was known
invertibility    the proxy reveals productivity
law_of_motion    productivity is first-order Markov, and the inputs are free of noise
comparison       the fits without those last assumptions, which say how far the answer moves
"""
