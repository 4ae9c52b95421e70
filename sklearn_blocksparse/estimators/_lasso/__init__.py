"""What the penalised estimators share: penalties, the grid, folds and routing."""
