"""Recovery with a prior on patches, by plug-and-play ADMM.

A signal here is a real array of shape ``(*grid, n_channels * n_parts)``: a complex one
has its real and imaginary parts side by side on the last axis.
"""
