"""Vector approximate message passing with a learned prior.

S. Rangan, P. Schniter and A. K. Fletcher, "Vector approximate message passing", IEEE
Trans. Inf. Theory, 2019. Arrays here have one row per signal.
"""
