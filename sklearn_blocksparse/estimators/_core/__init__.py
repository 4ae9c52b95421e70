"""What every estimator shares: the problem, the plan, a basis and docstrings."""
