"""Denoising a series jointly: its dependent volumes and spikes, its noise, and its factor."""
