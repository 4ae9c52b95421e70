"""Fits inside norm balls, least total variation, and the normed pursuits."""
