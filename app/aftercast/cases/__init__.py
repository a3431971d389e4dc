"""The case table, with its stations, times, variables and derived features."""
