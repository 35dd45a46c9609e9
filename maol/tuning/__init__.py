"""Tuning a prior for the least denoising error."""
