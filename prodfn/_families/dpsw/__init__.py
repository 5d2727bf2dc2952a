"""Dhyne, Petrin, Smeets and Warzynski: an output given the firm's inputs and other outputs.

solution.py       the estimator: an equation for each product, and their joint estimate
other_outputs.py  the terms q_{-j}
equation.py       one product's equation and instruments, on the stage `dynamic_gmm`
roots.py          which of its roots are admissible, and which is reported
product_fit.py    one product's estimate, its influence and its part of the model
checks.py         the checks of that estimate, and the doubts about it
model.py          productivity and forecasts, for any sample
"""
