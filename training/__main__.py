"""Train both networks, one on each core, and then calibrate the error model.

Usage: python -m training DATA [--share 0.01]

DATA has SRTM tiles in srtm/ and the USGS sheets in scans/sheets/. The results replace the files in
pipelines/contours/scan/networks/.
"""

import argparse
import logging
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import torch

from pipelines.contours.scan.networks import LINE_NETWORK, NUMBER_NETWORK
from pipelines.runtime.allocator import keep_freed_memory
from training.calibrate import calibrate
from training.export import export_lines, export_numbers
from training.maps.dice import Dice
from training.materials import Materials
from training.networks import LineNetwork, NumberNetwork
from training.real import RealTiles
from training.train_lines import train_lines
from training.train_numbers import train_numbers

_LINE_STEPS, _NUMBER_STEPS, _SHEETS = 38_000, 26_000, 100
_RATE = 0.008
_CHECKPOINTS = Path("build/training")


def _start_process() -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    keep_freed_memory()


def _lines(data: Path, steps: int) -> LineNetwork:
    network, dice = LineNetwork(), Dice(1)
    real = RealTiles.cut(data, dice)
    train_lines(network, Materials.find(data), real, dice, steps, _RATE, _CHECKPOINTS / "lines.pt")
    return network


def _numbers(data: Path, steps: int) -> NumberNetwork:
    network = NumberNetwork()
    train_numbers(network, Materials.find(data), Dice(2), steps, _RATE, _CHECKPOINTS / "numbers.pt")
    return network


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--share", type=float, default=1, help="of the whole training, for a trial")
    options = parser.parse_args()
    materials = Materials.find(options.data)
    _CHECKPOINTS.mkdir(parents=True, exist_ok=True)
    _start_process()
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork"), _start_process) as pool:
        lines = pool.submit(_lines, options.data, round(options.share * _LINE_STEPS))
        numbers = pool.submit(_numbers, options.data, round(options.share * _NUMBER_STEPS))
        export_lines(lines.result(), LINE_NETWORK)
        export_numbers(numbers.result(), NUMBER_NETWORK)
    calibrate(materials, max(2, round(options.share * _SHEETS)))


if __name__ == "__main__":
    main()
