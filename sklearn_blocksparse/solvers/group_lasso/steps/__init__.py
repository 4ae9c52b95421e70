"""The steps that lower the objective: proximal gradient, Newton and primal-dual."""
