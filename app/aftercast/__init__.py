"""Calibrated probabilities from raw ensemble weather forecasts."""
