"""Tools for a support that several solvers share: refit, score, improve, diagnose."""
