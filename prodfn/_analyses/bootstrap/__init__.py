"""bootstrap(): errors for whatever the user computes from a fit and its table.

`tables` draws the table's clusters, `analysis` fits each draw and applies the user's function, and
`results` is what comes back.
"""
