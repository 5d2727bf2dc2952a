"""Caselli, Chatterjee and Li (2026): joint production with unobserved quality and input prices.

    [sum_n (Q_n exp(-omega_n))^theta]^(1 / theta) = F(L, M, K)
    log Q_n = -eta_n log P_n + xi_n

Product n has the markup m_n = eta_n / (eta_n - 1), and a_n = 1 / m_n. Equation numbers are the
paper's. Shapes count N rows (a firm, period and product), F firm-years and G clusters.

    solution          the steps of a fit, in order
      products          which products share an elasticity, and which are compared
      demand            (27) for theta, and (35) or (28) for the markups
      nested            the same where a firm's products compete
      schedule          what either hands to the next step
      revenue           (33) for the technology and the level of markups
      unlisted          its term for sales that no row lists
      persistence       the AR(1) of TFPQ that forecasts use
      influence         how the errors of these steps reach productivity and quality
      doubts            signs that the estimates describe no optimum
      competition       the check that a firm's products do not compete
    model             TFPQ (32), quality (30), TFPR and marginal costs of each row
    fitted            what the two analyses take from a fit, and their bootstrap
    exhibits          Table A5, and Figures 1 and A5
    spillovers/       (41), the law of motion of technical efficiency
    counterfactual/   section 7.2, the effects of a rise in one product's efficiency
"""
