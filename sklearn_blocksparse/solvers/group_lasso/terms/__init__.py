"""The terms of the objective, and the duality gap that they give."""
