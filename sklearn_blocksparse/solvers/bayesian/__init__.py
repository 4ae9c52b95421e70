"""Block sparse Bayesian learning (Zhang and Rao, 2013).

Equation numbers are the paper's. Group i has the prior ``N(0, gamma_i B)``, and
``C = lam I + X Sigma_0 X'`` is the covariance of y.
"""
