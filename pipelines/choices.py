"""The words that options take. The command line reads them without loading numpy."""

from typing import Literal, TypeAlias

Measure: TypeAlias = Literal["degrees", "percent", "gradient"]
North: TypeAlias = Literal["grid", "true"]
Smoother: TypeAlias = Literal["cross", "binomial", "diamond", "quadratic", "cubic"]
Method: TypeAlias = Literal["smooth", "tin", "planes"]
Style: TypeAlias = Literal["shaded", "lines"]
Colouring: TypeAlias = Literal["surface", "height"]
DEFAULT_DPI = 150
Sampling: TypeAlias = Literal["bilinear", "nearest", "mean", "max"]
Polarisation: TypeAlias = Literal["vertical", "horizontal"]
BandChoice: TypeAlias = Literal["elevation", "surface", "both"]
