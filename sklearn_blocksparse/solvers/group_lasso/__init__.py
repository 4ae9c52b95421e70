"""The group lasso, ``||y - X w||^2 / 2 + sum_g penalty_g ||w_g||``, and its kin.

Coefficients are latent here: one row per membership of a feature in a group.
"""
