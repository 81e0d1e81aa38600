"""The command and the recipe that give, unattended, what a session shows."""

import json
import shlex
from dataclasses import asdict

from pipelines.contours.scan.files import ScanFiles
from pipelines.workbench.scan.reading import ScanSettings

RESOLUTION_M = 25


def scan_command(files: ScanFiles, settings: ScanSettings) -> str:
    words = ["terrain", "scan", str(files.image.absolute())]
    for key, given in _options(files, settings).items():
        flag = f"--{key.replace('_', '-')}"
        for value in given if isinstance(given, list) else [given]:
            words += [flag] if value is True else [flag, str(value)]
    return shlex.join([*words, "-o", "dem.tif"])


def recipe_table(files: ScanFiles, settings: ScanSettings) -> str:
    keys = {"kind": "scan", "path": str(files.image.absolute()), **_options(files, settings)}
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items()]
    return "\n".join(["[[source]]", *lines])


def _options(files: ScanFiles, settings: ScanSettings) -> dict[str, object]:
    """Those that are set, by their names in a recipe."""
    usual = asdict(ScanFiles.beside(files.image))
    named = {key: str(path.absolute()) for key, path in asdict(files).items() if path != usual[key]}
    guides = [str(path.absolute()) for path in settings.guides]
    options = asdict(settings) | named | {"guide": guides, "resolution": RESOLUTION_M}
    del options["guides"]
    if settings.interval and settings.interval % 1 == 0:
        options["interval"] = int(settings.interval)
    return {key: value for key, value in options.items() if value}
