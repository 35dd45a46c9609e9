"""How the files of each source become the files that cases read.

A recipe takes the source's files, in the order of its list of checksums, and returns the content of
each output, in the order of the source's `outputs`. Regions and thresholds were chosen by hand,
with as many digits as it takes to give the masks on which other programs were scored. They define
the cases: changing one changes the published scores.
"""
