"""Where a source's rasters are."""

from abc import abstractmethod
from collections.abc import Sequence

from pipelines.sources.base import Source
from pipelines.sources.context import SourceContext
from pipelines.sources.options import Paths, SourceOptions


class LocatedOptions(SourceOptions):
    path: Paths

    def load(self, context: SourceContext) -> Source:
        return self.load_paths(context, [[written] for written in self.path])

    @abstractmethod
    def load_paths(self, context: SourceContext, groups: Sequence[Sequence[str]]) -> Source:
        """Load the rasters at these paths or URLs. Each group must give at least one."""
