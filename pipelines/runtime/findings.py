"""What the sources noticed while they were read."""

from dataclasses import dataclass, field

from terrain_io.support.errors import TerrainError


@dataclass(frozen=True, slots=True)
class Seam:
    """Two cells that disagree on the posts that they share."""

    first: str
    second: str
    worst_m: float
    lat: float
    lon: float


@dataclass(frozen=True, slots=True)
class Suspect:
    """A place in a source that a person should look at, such as a line that seems mis-scaled."""

    path: str
    line: int | None
    message: str
    lat: float | None = None
    lon: float | None = None

    def __str__(self) -> str:
        return str(TerrainError(self.message, path=self.path, place=self.line))


@dataclass
class Findings:
    warnings: list[str] = field(default_factory=list)
    stray_files: list[str] = field(default_factory=list)
    errors: list[TerrainError] = field(default_factory=list)
    seams: list[Seam] = field(default_factory=list)
    suspects: list[Suspect] = field(default_factory=list)
