"""Step 1: the revenue equation (9), which gives the inverse markups and the revenue shares.

reading          whether the table has each product's revenue or the firm's total
choice           which of the two estimators serves, from that and the options
total_revenue    (9) by nonlinear least squares
product_revenue  (9) line by line, by least squares or with instruments
fit              what those two share: the demand curve, the shock u and the test of quality
market           what step 1 hands to one group of step 2
curves           the estimated curves, as a saved file holds them
"""
