"""Chen and Liao (2022): a technology for each product line, with the firm's allocation inferred.

The modules in the order of the paper:

    technology      the lines' production functions, and the allocation that (8) implies
    demand          the revenue equation (9) by product; total_demand has it for the firm's total
    markets         what demand tells a group: revenue shares, markups and the shock behind U
    moments         the share equations (11) and (12)
    laws            the law of motion (14), its instruments and its closed form (31)
    responses       how the allocation moves with a parameter
    slopes          from that, the exact derivatives of the moments
    group_fit       one group's GMM estimate and its sandwich, from `starts` and a `layout`
    solution        demand first, then each common product set, then the rest
    sets            the set estimate (33) and the confidence set of Appendix A.3, from `set_parts`
    scope           the economies of scope of Table 3
    economy         the simulated firms of Section 5; economy_census has a long tail of sets
    capital_check   Appendix C's test of Proposition 5

`options`, `results` and `allocate` are what users meet. `estimates` joins the groups, and
`completion` turns them into the `model` that a saved file holds. `groups` and `reading` arrange the
table, `report` describes the fit, and `checks`, `stability` and `year_check` raise the doubts.
"""
