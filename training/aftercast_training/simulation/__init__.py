"""Simulated weather whose truth is known, and the demo that runs on it."""
