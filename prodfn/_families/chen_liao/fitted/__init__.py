"""The fitted model, which applies to any table and goes into saved files.

model        productivity, allocations, elasticities and markups for a table's rows
forecast     the estimated law of motion, and forecasts from it
assemble     makes the model from the groups' estimates
withholding  takes out the figures that too few firms stand behind
"""
