"""MRI: sampling of k-space, coils and their maps, and the axes of a scan."""
