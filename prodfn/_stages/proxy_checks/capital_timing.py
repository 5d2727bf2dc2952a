def investment_checks(sample, family):
    return ()
