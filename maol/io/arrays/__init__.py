"""Files of plain arrays: NumPy's, MATLAB's, HDF5 and BART's."""
