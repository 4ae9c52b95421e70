"""The loops around the steps: working set, prox-Newton, path and basis pursuit."""
