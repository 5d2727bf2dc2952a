"""Step 2's estimator: the search for each group's technologies, and the standard errors.

all_groups  fits each common product set, and then the rest
group_fit   one group's GMM estimate
starts      a first guess, for the search and for the instruments
responses   how a firm's allocation moves with a parameter
jacobian    from that, the exact derivatives of the moments
sandwich    each cluster's influence on a group's estimate, through step 1 too
constants   the laws' constants in the data's units, and each product's scale
estimates   all groups' estimates side by side, with their names
"""
