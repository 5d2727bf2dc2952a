"""An economy to a file, named for its family. Each file opens with the firm's problem.

`least_squares` has those of ols and fe, and `proxy` those of op, lp, acf and wooldridge. `acf2015`
is the acf paper's own, and `census` has chen_liao's firms with a long tail of product sets.

Lower-case symbols are logs, and n is log labor. Arrays are (periods, firms), or (periods, firms,
products). A seed fixes a table, so the order of the random draws must not change.
"""
