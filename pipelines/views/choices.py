"""The pictures' choices of words. The command line reads them without loading numpy."""

from typing import Literal, TypeAlias

Style: TypeAlias = Literal["shaded", "lines"]
Colouring: TypeAlias = Literal["surface", "height"]

DEFAULT_DPI = 150
