"""Grieco, Li and Zhang (2016): one product, with materials seen only as spending.

solution.py       the estimator: the paper's steps in order, and their joint influence
revenue.py        the revenue equation, by nonlinear least squares
huber.py          the same under Huber's loss
lagged.py         the same with lagged inputs as instruments, for errors in the data
specification.py  the checks of that equation
controls.py       the controls in its shock
motion.py         the law of motion of productivity
noisy_motion.py   the same where productivity has errors
model.py          productivity, materials and forecasts, for any sample
comparisons.py    the appendix's estimators that take spending for the quantity of materials

The CES and the translog, and materials under each, are in the stage `input_prices`.
"""
