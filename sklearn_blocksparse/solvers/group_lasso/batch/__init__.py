"""Many group lassos on one X at once, so that they share each matrix product.

The problems of a batch differ in their fold, alpha or target. An array has the shape
(rows, problems, width), where the width counts classes, or signals that share a
support. The fold is the faster index of the problems.
"""
