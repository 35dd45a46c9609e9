"""Tuning a prior for the least denoising error.

`clean` and `noisy` draw an `example` from either kind of image, `loss` scores a prior on it, and
`descent` lowers that score over the prior's `parameters`. `excerpts` reads the parts of noisy
arrays that are tuned on, and `adapting` joins all this for `denoise(adapt=True)`.
"""
