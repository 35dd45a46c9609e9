from .masks import cartesian_mask as cartesian_mask
from .masks import radial_mask as radial_mask
from .masks import variable_density_mask as variable_density_mask
from .measurements import FourierSampling as FourierSampling
from .measurements import Identity as Identity
from .measurements import VoxelMask as VoxelMask
