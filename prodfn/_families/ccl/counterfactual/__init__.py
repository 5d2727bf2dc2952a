"""Section 7.2: a product's efficiency rises, and next period every firm chooses again.

firm_problem   the first-order conditions, and their solution
economy        whom a shock reaches, and its effects on welfare and TFPR
analysis       the sum over industries, with its bootstrap
results        what users get
"""
