"""Raw MRI data in HDF5 files that say how they are laid out: ISMRMRD, and fastMRI's."""
