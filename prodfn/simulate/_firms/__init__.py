"""The firms' problems that several economies share.

value_added    labor and investment of a price taker: acf2015, least_squares and proxy
input_prices   labor and materials at the firm's own prices: ccl and glz
product_lines  inputs for each of several product lines: census and chen_liao
"""
