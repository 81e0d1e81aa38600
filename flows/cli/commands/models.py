"""The `terrain models` command."""

from flows.cli import console


def command() -> None:
    """Fetch the models with which `terrain scan` reads print.

    They are PaddlePaddle's OCR models, 31 MB in all, and are fetched once from Hugging Face. They
    are kept in the folder that TERRAIN_OCR_MODELS names, or else in this Python environment.

    \b
    Example:
      terrain models
    """
    from pipelines.contours.scan.read.models import fetch_models

    models = fetch_models()
    console.show(f"Print is found with {models.detector}\nand read with {models.recogniser}")
