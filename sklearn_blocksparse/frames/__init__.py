"""From a raw data frame to groups of columns, without importing pandas or polars."""
