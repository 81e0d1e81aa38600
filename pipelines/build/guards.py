"""The checks that keep a build from destroying its sources, or files that it did not make."""

from collections import Counter
from pathlib import Path, PurePath

from pipelines.build.plan import Plan
from pipelines.build.receipts import read_receipt, read_receipts
from pipelines.build.report.write import HTML_REPORT, JSON_REPORT, read_report
from pipelines.recipe.reading import Recipe
from pipelines.runtime.ledger import LEDGER_NAME, Ledger
from pipelines.runtime.publish import folder_after_recovery
from pipelines.sources.context import SourceContext
from pipelines.store.commit import previous_manifest, unlisted_data_files
from terrain_io.pagefile.journal import STATE_FOLDER
from terrain_io.pagefile.manifest import MANIFEST_NAME, Manifest, is_plain_name
from terrain_io.pagefile.zone import INDEX_SUFFIX
from terrain_io.support.errors import OutputError, RecipeError
from terrain_io.support.writer import same_files, same_place

# An empty folder that held more source files than this is taken for a disk that is not mounted.
_MAX_FILES_LOST_FROM_FOLDER = 10


def claim_output(output: Path, overwrite: bool) -> Manifest | None:
    """Check the output folder, and read the terrain.json of any data base there to update."""
    if (reports := (output / HTML_REPORT).parent).is_file():
        raise OutputError("is a file, where the build keeps its report", "Move it.", path=reports)
    previous = previous_manifest(folder_after_recovery(output, MANIFEST_NAME), overwrite)
    if previous and not overwrite:
        # Earlier versions made some conversions by a build, and said so only in the report.
        report = read_report(folder_after_recovery(output, JSON_REPORT))
        if previous.provenance.get("made_by") != "build" or report.get("made_by") == "convert":
            raise _not_from_a_build(output)
    return previous


def check_plan(
    recipe: Recipe, context: SourceContext, plan: Plan, previous: Manifest | None, overwrite: bool
) -> None:
    """Apply every guard that needs the plan. A dry run and a real one both come through here."""
    if previous and not overwrite and _is_early_conversion(recipe, plan, previous):
        raise _not_from_a_build(context.output)
    _refuse_to_replace_sources(context, plan, previous)
    _check_unlisted_files(context, plan, previous, overwrite)
    _refuse_emptied_folders(recipe, plan)


def _not_from_a_build(output: Path) -> OutputError:
    remedy = "Choose another output, or pass --overwrite to replace it."
    return OutputError(
        "holds a data base that no build made", remedy, path=output, code="output-exists"
    )


def _is_early_conversion(recipe: Recipe, plan: Plan, previous: Manifest) -> bool:
    """Recognise a conversion by the first version, whose report does not say what made it.

    Such a data base has one source, shares no file with this build, and was read from a folder that
    holds no recipe.
    """
    match previous.provenance.get("sources"):
        case [{"path": [str(name)] | str(name)}] if is_plain_name(name) and not plan.published:
            pass
        case _:
            return False
    report = read_report(recipe.output)
    if "made_by" in report or report.get("output") != str(recipe.output):
        return False  # If the project has moved, the ledger's paths prove nothing.
    receipts = [read_receipt(recipe.output, file) for file in previous.files]
    inputs = {file: digest for each in receipts if each for file, digest in each.inputs.items()}
    first = next(iter(inputs), None)
    if not first or set(inputs.values()) & {d for u in plan.units for d in u.inputs.values()}:
        return False
    old_paths = Ledger(recipe.output / STATE_FOLDER / LEDGER_NAME).files_read_before
    source_folders = [
        Path(path).parents[first.count("/")]
        for path in old_paths
        if Path(path).as_posix().endswith(f"/{first}")
    ]
    return bool(source_folders) and not any(
        folder.resolve() == recipe.folder.resolve() or any(folder.glob("*.toml"))
        for folder in source_folders
    )


def _refuse_to_replace_sources(
    context: SourceContext, plan: Plan, previous: Manifest | None
) -> None:
    """Refuse to replace or remove a file that a source reads, by whatever links it gets there."""
    names = {MANIFEST_NAME, HTML_REPORT, JSON_REPORT, *(previous.files if previous else ())}
    names |= {unit.name + ending for unit in plan.units for ending in ("", INDEX_SUFFIX)}
    files = {file for unit in plan.units for file in unit.files}
    # A file with two names, or a link in the output, loses nothing when one name is replaced.
    outputs = [context.output / name for name in names if not (context.output / name).is_symlink()]
    for output, source in same_files(outputs, [context.recipe_path, *files]):
        if Path(source).resolve().parent.samefile(output.parent):
            raise same_place(output)


def _check_unlisted_files(
    context: SourceContext, plan: Plan, previous: Manifest | None, overwrite: bool
) -> None:
    planned = {unit.name for unit in plan.units}
    for file in unlisted_data_files(context.output, previous):
        if not overwrite and (file.name in planned or previous is None):
            remedy = "Choose another output, or pass --overwrite to build there all the same."
            raise OutputError(
                "already exists, and this build did not make it",
                remedy,
                path=file.path,
                code="output-exists",
            )
        if file.name not in planned:
            context.warn(
                "leftover-file", file.path, "is not from this build, and was left as it is"
            )


def _refuse_emptied_folders(recipe: Recipe, plan: Plan) -> None:
    """Refuse a folder that held many sources and is now empty: it is likely a mount point."""
    receipts = read_receipts(recipe.output, known=plan.published)
    lost = {name for receipt in receipts for name in receipt.inputs}
    lost -= {name for unit in plan.units for name in unit.inputs}
    counts = Counter(recipe.folder / parent for name in lost for parent in PurePath(name).parents)
    for folder, count in counts.items():
        if count > _MAX_FILES_LOST_FROM_FOLDER and folder.is_dir() and not any(folder.iterdir()):
            remedy = "Check that its disk is mounted. If they are meant to go, remove the folder."
            raise RecipeError(
                f"held {count:,} sources, and is now empty",
                remedy,
                path=folder,
                code="empty-source",
            )
