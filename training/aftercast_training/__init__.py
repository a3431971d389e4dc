"""Offline training for Aftercast."""
