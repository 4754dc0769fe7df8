"""Livestock digesters under CAR 4.0 and CARB 2014: one model, with the differences in `rules`."""
