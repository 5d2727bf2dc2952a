"""Chen and Liao (2022): a technology for each product line, with the firm's allocation inferred.

The modules in the order of the paper:

    technology      the lines' production functions, and the allocation that (8) implies
    demand          the revenue equation (9)
    markets         what demand tells a product set: revenue shares, markups and U of (13)
    moments         the share equations (11) and (12), and the law of motion (14)
    slopes          the exact derivatives of those moments
    group_fit       one product set's GMM estimate and its sandwich
    solution        demand first, then each product set
    sets            the set estimate (33), and the confidence set of Appendix A.3
    scope           the economies of scope of Table 3
    economy         the simulated firms of Section 5
    capital_check   Appendix C's test of Proposition 5

`options`, `results` and `allocate` are what users meet, and `model` is what a saved file holds.
`groups` and `reading` arrange the table, and `checks` and `year_check` raise the doubts.
"""
