"""The methods that the paper compares MAOL with: Analysis K-SVD, RecPF and DLMRI."""
