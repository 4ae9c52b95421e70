"""Block sparse Bayesian learning (Zhang and Rao, 2013).

Equation numbers are the paper's. Group i has the prior ``N(0, gamma_i B)``, where B is
an AR(1) correlation matrix with coefficient r. The noise variance is lam, so y has the
covariance ``C = lam I + X Sigma_0 X'``. The cost (3) is -2 log of the evidence.

``Posterior`` holds what follows from gamma, r and lam, and ``rules`` has the equations
that update them. The paper's algorithms are ``bsbl_em``, ``bsbl_bo`` and ``bsbl_l1``.
The default, ``bsbl_auto``, is ours.
"""
