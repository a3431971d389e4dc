"""Calibrated probabilities from raw ensemble weather forecasts."""

__version__ = "1.0.0"
