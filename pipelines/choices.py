"""The values that options may take, kept apart so that the command line need not import numpy."""

from typing import Literal, TypeAlias

Measure: TypeAlias = Literal["degrees", "percent", "gradient"]
"""The unit of a slope."""
North: TypeAlias = Literal["grid", "true"]
"""The north that an aspect is measured from."""
Smoother: TypeAlias = Literal["cross", "binomial", "diamond", "quadratic", "cubic"]
"""The filter that smooths a DEM."""
Method: TypeAlias = Literal["smooth", "tin", "planes"]
"""How heights are interpolated between contour lines."""
Style: TypeAlias = Literal["shaded", "lines"]
"""How a three-dimensional view is drawn."""
Colouring: TypeAlias = Literal["surface", "height"]
"""What the colours of a picture show."""
Sampling: TypeAlias = Literal["bilinear", "nearest", "mean", "max"]
"""How a node gets its height from a raster."""
Polarisation: TypeAlias = Literal["vertical", "horizontal"]
BandChoice: TypeAlias = Literal["elevation", "surface", "both"]

DEFAULT_DPI = 150
