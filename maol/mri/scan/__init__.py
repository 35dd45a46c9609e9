"""From the arrays of a scan's files to one description of it, and from there to its images.

`cartesian` and `trajectory` make a `Scan` (`description`), with the help of `axes` and `coils`.
`series` splits it into images that can be reconstructed, and `output` lays out the result.
Errors name the flags of `maol reconstruct`, whose values the arguments here are.
"""
