"""The names of the interpolation methods, for those who offer them without loading them."""

from typing import Literal, TypeAlias

Method: TypeAlias = Literal["smooth", "tin", "planes"]
