"""Batches of predictive distributions that all answer the same calls."""
