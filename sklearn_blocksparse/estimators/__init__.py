"""The public scikit-learn classes. Pickles name these modules, so they never move."""
