"""terrain models"""

from flows.cli import console


def command() -> None:
    """Fetch the models with which `terrain scan` reads print.

    They are PaddlePaddle's, from Hugging Face: 31 MB, once. TERRAIN_OCR_MODELS names their folder,
    which is otherwise in this Python environment.

    \b
    Example:
      terrain models
    """
    from pipelines.contours.scan.read.models import fetch_models

    models = fetch_models()
    console.show(f"Print is found with {models.detector}\nand read with {models.recogniser}")
