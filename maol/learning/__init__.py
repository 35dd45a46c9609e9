"""Learning a separable operator: patches, the cost, the space of factors, and the run."""

from maol.learning.learner import LearningResult, learn, learning_problem
from maol.learning.patches import PatchSampler, sample_patches

# Pickles made by released versions name maol.learning.LearningResult.
__all__ = ["LearningResult", "PatchSampler", "learn", "learning_problem", "sample_patches"]
