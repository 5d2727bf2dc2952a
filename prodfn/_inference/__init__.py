"""Uncertainty: clustered covariances, tests, the bootstrap, and sets of parameters.

gmm, hypothesis       the sandwich, Hansen's and Wald's tests, and instruments' strength
bootstrap, parallel   drawing clusters, and spreading work over workers
region                a set estimate or confidence set
explore, profile      mapping such a set, and finding one of its ends
profile_intervals     intervals from a criterion's profile
"""
