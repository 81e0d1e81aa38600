"""What a build refuses to do to its output."""

from collections import Counter
from pathlib import Path, PurePath

from pipelines.build.plan import Plan
from pipelines.build.receipts import RECEIPTS_FOLDER, read_receipt
from pipelines.build.recipe import Recipe
from pipelines.build.report.write import HTML_REPORT
from pipelines.sources.context import SourceContext
from pipelines.store.commit import previous_manifest, unlisted_data_files
from terrain_io.pagefile.manifest import Manifest
from terrain_io.support.errors import OutputError, RecipeError

_MOST_FILES_LOST_UNASKED = 10


def claim_output(output: Path, overwrite: bool) -> Manifest | None:
    """Check the output folder, and read the terrain.json of any data base there to update."""
    if (reports := (output / HTML_REPORT).parent).is_file():
        raise OutputError("is a file, where the build keeps its report", "Move it.", path=reports)
    previous = previous_manifest(output, overwrite)
    if previous and previous.provenance.get("made_by") != "build" and not overwrite:
        raise OutputError(
            "holds a data base that no build made",
            "Choose another output, or pass --overwrite to replace it.",
            path=output,
        )
    return previous


def respect_other_files(
    context: SourceContext, plan: Plan, previous: Manifest | None, overwrite: bool
) -> None:
    planned = {unit.name for unit in plan.units}
    for file in unlisted_data_files(context.output, previous):
        if not overwrite and (file.name in planned or previous is None):
            remedy = "Choose another output, or pass --overwrite to build there all the same."
            raise OutputError(
                "already exists, and this build did not make it", remedy, path=file.path
            )
        if file.name not in planned:
            context.warn(file.path, "is not from this build, and was left as it is")


def refuse_emptied_folders(recipe: Recipe, plan: Plan) -> None:
    """Refuse a folder that held many sources and is now empty: it is likely a mount point."""
    saved = (recipe.output / RECEIPTS_FOLDER).glob("*.json")
    receipts = [read_receipt(recipe.output, p.stem) for p in saved if p.stem not in plan.published]
    lost = {name for receipt in receipts if receipt for name in receipt.inputs}
    lost -= {name for unit in plan.units for name in unit.inputs}
    counts = Counter(recipe.folder / parent for name in lost for parent in PurePath(name).parents)
    for folder, count in counts.items():
        if count > _MOST_FILES_LOST_UNASKED and folder.is_dir() and not any(folder.iterdir()):
            remedy = "Check that its disk is mounted. If they are meant to go, remove the folder."
            raise RecipeError(f"held {count:,} sources, and is now empty", remedy, path=folder)
