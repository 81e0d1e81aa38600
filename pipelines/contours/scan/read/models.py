"""Find the two models that read a sheet's margin, and fetch them from their makers."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from terrain_io.support.errors import DataError, UsageError
from terrain_io.support.paths import beside

FOLDER_VARIABLE = "TERRAIN_OCR_MODELS"
_INSTALL = "install crc-terrain[ocr]"
# The revisions are fixed, so that the same sheet gives the same heights next year.
_ON_THE_HUB = {
    "PaddlePaddle/PP-OCRv6_small_det_onnx": "28fe5895c24fd108c19eb3e8479f4ab385fbfc62",
    "PaddlePaddle/PP-OCRv6_small_rec_onnx": "b8f84f0b80c529de40b4fbb3544b84fa7233a513",
}
_SETTINGS = "inference.yml"
_FILES = _SETTINGS, "inference.onnx"  # The model comes last, as it marks a whole download.


class Models(NamedTuple):
    """The ONNX files that find lines of print, and that read them."""

    detector: Path
    recogniser: Path

    @property
    def settings(self) -> list[Path]:
        """The file that lists the recogniser's characters, unless the model itself does."""
        return beside(self.recogniser, _SETTINGS)


def models_folder() -> Path:
    chosen = os.environ.get(FOLDER_VARIABLE)
    return Path(chosen).expanduser() if chosen else Path(sys.prefix, "share/crc-terrain/ocr")


def find_models() -> Models | None:
    """Find the models by "det" and "rec" in their names, or in those of their own folders."""
    folder = models_folder()
    found = sorted([*folder.glob("*.onnx"), *folder.glob("*/*.onnx")])
    detectors, recognisers = (
        [path for path in found if kind in str(path.relative_to(folder))] for kind in ("det", "rec")
    )
    if len(detectors) > 1 or len(recognisers) > 1:
        raise UsageError(
            "holds more than one detector or recogniser of print",
            f"Keep one of each, or set {FOLDER_VARIABLE} to another folder.",
            path=folder,
        )
    return Models(detectors[0], recognisers[0]) if detectors and recognisers else None


def can_read() -> bool:
    return bool(find_models())


def why_not_read() -> str:
    """Explain to the user what is missing before a margin can be read."""
    lead = "the margin is not read"
    if not find_spec("huggingface_hub"):
        return f"{lead} without the extra: {_INSTALL}, and run `terrain models`"
    return f"{lead}, as {models_folder()} has no models: run `terrain models`"


def model_files() -> list[Path]:
    """List the files that decide what is read. The list is empty if there are no models."""
    models = find_models()
    return [*models, *models.settings] if models else []


def fetch_models() -> Models:
    """Download the models from Hugging Face, unless their folder already has them."""
    if models := find_models():
        return models
    if not find_spec("huggingface_hub"):
        raise UsageError("the models are of no use without the extra", f"First {_INSTALL}.")
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    from huggingface_hub import hf_hub_download

    for name, revision in _ON_THE_HUB.items():
        folder = models_folder() / name.partition("/")[2]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for file in _FILES:
                hf_hub_download(name, file, revision=revision, local_dir=folder)
        # The client's errors have no common root.
        except Exception as error:
            cause = str(error).strip().partition("\n")[0].rstrip(".")
            raise DataError(
                f"{name} could not be fetched from Hugging Face: {cause}",
                f"Try again, or set {FOLDER_VARIABLE} to a folder that has it or can be written.",
                path=folder,
                code="unreachable",
            ) from error
    models = find_models()
    assert models
    return models
