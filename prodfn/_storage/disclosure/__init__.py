"""Keeping out of a saved file whatever rests on too few firms.

    rule.py      counts the firms behind a figure, and refuses a fit that cannot do without one
    levels.py    takes out the effects and labels of thin categories and products
    examples.py  takes out the ids, labels and values that doubts quote
    censor.py    takes out the estimates, and the mentions, of what the rule has withheld

`Fitted._released` calls them in that order.
"""
