"""Noise models, and their estimation from data."""
