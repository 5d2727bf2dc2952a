"""What to use in place of the attributes that other packages' results have."""

from __future__ import annotations

_SPELLINGS = {
    "Use .params.": "coef coef_ coefs coefficients beta",
    "Use .bse.": "se std_errors std_err stderr",
    "Use .tvalues.": "tstat tstats tvalue zvalues",
    "Use .pvalues.": "pvalue pvals",
    "Use .conf_int().": "confint ci",
    "Use .cov_params().": "cov vcov",
    "Use .to_frame().": "tidy summary_frame",
    "Use .summary().": "summary2",
    "Use .nobs.": "N n_obs",
    "Use .wald_test().": "f_test test linear_hypothesis",
    "Use .t_test().": "lincom",
    "Use prodfn.table().": "etable to_latex as_latex",
    "Use prodfn.plot.coefficients().": "coefplot",
    "Least squares has .diagnostics['r_squared'], net of any absorbed effects.": "rsquared r2",
    "It keeps no values by row. A fit has .productivity() and .predict().": (
        "resid resids residuals fittedvalues fitted_values"
    ),
}
OF_ESTIMATES = {name: advice for advice, names in _SPELLINGS.items() for name in names.split()}

RESIDUALS = (
    'Output less what the inputs and controls explain is .productivity(kind="total"), and '
    ".productivity() leaves out the ex-post shock. Output without that shock is .predict()."
)
OF_FITS = (
    OF_ESTIMATES
    | dict.fromkeys(["resids", "residuals", "fitted_values"], RESIDUALS)
    | dict.fromkeys(["tfp", "omega"], "Use .productivity(), which is in logs.")
)
