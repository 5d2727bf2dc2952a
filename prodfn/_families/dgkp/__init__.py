"""De Loecker, Goldberg, Khandelwal and Pavcnik (2016): technology from single-product firms.

    q_j = f(x + s_j - w_j) + a_j + omega + epsilon_j,    sum_j exp(s_j) = 1
    w_j = gamma_p p_j + gamma_s share_j

Product line j has the fraction exp(s_j) of its firm's inputs x, and pays the log input price w_j.

    solution         which technologies to fit: one for all products, or one for each
    single_product   steps 1 and 2: one technology, from the firms that make one product
      prices           p_j and share_j, which stand in for w_j
      price_variation  whether they can
      selection        the probit for staying with one product
      second_stage     the moment conditions
      roots            the choice among their roots
    model            steps 3 and 4: allocations, productivity and markups of every line
      allocation       the equations for s_j and omega
    report           estimates, diagnostics and doubts of all technologies together
"""
