"""What is computed after the fit.

sets          the set estimate (33), the confidence set of Appendix A.3, and profile bounds
set_parts     the parts that those are products of
scope         the economies of scope of Table 3
comparison    a product's technologies side by side, as in Table 2, and their differences
product_sets  the firm-years of each product set, as in Table 1
"""
