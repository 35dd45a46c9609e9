"""Denoising a series jointly: the factor along it, its noise, and its rare signals."""
