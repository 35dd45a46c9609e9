"""Other people's data: where they come from, and how they become the files that cases read.

`sources` lists the public repositories, and `checksums/` the files taken from each. `download`
fetches and checks those files, and the modules of `recipes` turn them into the files of the data
folder. `folder` finds these for the benchmarks.
"""
