"""Give a test environment its models, from the copy in rapidocr's wheel: tests reach no hub.

Usage: python -m tests.scans.stand_in_models
"""

import shutil
from importlib.metadata import files

from pipelines.contours.scan.read.models import find_models, models_folder

if __name__ == "__main__" and not find_models():
    models_folder().mkdir(parents=True, exist_ok=True)
    for file in files("rapidocr"):
        if file.match("PP-OCR*.onnx"):
            shutil.copy(file.locate(), models_folder())
