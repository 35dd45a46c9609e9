"""Zarr stores, which are read and written block by block."""
