"""The stages of the proxy estimators: op, lp, acf and wooldridge, and in part gnr and dgkp.

first_stage    output on a polynomial that stands in for productivity
survival       the probit for exit
second_stage   the instruments, starts and errors of the second stage, which is `..markov`
roots/         the roots of its moment conditions, and the rule that chooses one
draws/         bootstrap draws, many at a time
s_test         the confidence set that stays valid under weak identification
options        the options that these families share
neighbors      the specifications that `alternatives()` tries
"""
