"""The choices of words. The command line reads them without loading numpy."""

from typing import Literal, TypeAlias

Measure: TypeAlias = Literal["degrees", "percent", "gradient"]
North: TypeAlias = Literal["grid", "true"]
Smoother: TypeAlias = Literal["cross", "binomial", "diamond", "quadratic", "cubic"]
