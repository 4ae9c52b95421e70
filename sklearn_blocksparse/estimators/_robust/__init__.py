"""The parts of ``RobustRegressor``: residuals that expose outliers, and reweighting."""
