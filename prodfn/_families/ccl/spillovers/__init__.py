"""Equation (41): the law of motion of technical efficiency, with spillovers.

efficiency      one industry's variables, instruments and controls
law_of_motion   GMM on one or more industries
doubts          what may be wrong with its solution
analysis        the four columns of Table 6, with their standard errors
results         what users get
"""
