"""Scores, calibration and significance: one code for files and for the live store."""
