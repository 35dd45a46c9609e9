"""The inverse problem and its stages; `denoise` and `reconstruct`; the report."""
