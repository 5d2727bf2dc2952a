"""What the families with a row for each product share.

kinds              which products share parameters, because they are too rare to have their own
demand_regression  the slope of revenue on output, by instrumental variables within product-years
given_demand       demand elasticities or markups that the user gives
listed_revenue     the share of a firm's whole revenue that its product rows list
listed_inputs      the part of the firm's inputs that belongs to those rows
results            the table by product, and the allocations
"""
