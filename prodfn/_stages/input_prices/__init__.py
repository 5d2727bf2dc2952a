"""The input side that glz and ccl share: materials recovered from first-order conditions.

A firm that minimizes cost spends on each flexible input its elasticity times V, the value of output
at marginal cost. The ratio of two such conditions gives the quantity of materials, and V is then a
known function of observed inputs and spending. Both families fit that function to revenue.
"""
