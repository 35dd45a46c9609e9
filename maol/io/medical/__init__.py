"""The medical volume formats of nibabel, NIfTI first among them."""
