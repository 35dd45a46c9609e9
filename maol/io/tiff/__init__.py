"""TIFF in its three dialects: plain, ImageJ's and OME's."""
