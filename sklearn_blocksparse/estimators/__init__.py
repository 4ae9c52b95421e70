"""The scikit-learn classes, a module per family."""
