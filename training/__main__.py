"""Train the line network and the number reader, then the judges, and last the error model.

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

from pipelines.contours.scan.networks import LINE_NETWORK, NUMBER_NETWORK, open_network
from pipelines.runtime.allocator import keep_freed_memory
from training.calibrate import calibrate
from training.export import export_lines, export_numbers
from training.maps.dice import Dice
from training.materials import Materials
from training.networks import LineNetwork, NumberNetwork
from training.real import SHEETS, RealTiles, read_sheet
from training.real_prints import Print, cut_prints
from training.train_judges import traced_map, traced_windows, train_judges
from training.train_lines import train_lines
from training.train_numbers import train_numbers

_LINE_STEPS, _NUMBER_STEPS, _JUDGE_STEPS = 38_000, 40_000, 8000
_JUDGED_MAPS, _CALIBRATION_SHEETS = 260, 100
# The 1899 sheet is not counted well enough to teach the judges. Streets need the most examples.
_JUDGED_WINDOWS = {"mount_stickney_1989": 16, "point_bonita_1993": 16, "san_francisco_1993": 36}
_RATE = 0.008
_CHECKPOINTS = Path("build/training")


def _start_process() -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    keep_freed_memory()


def _lines(materials: Materials, real: RealTiles, steps: int) -> LineNetwork:
    network = LineNetwork()
    train_lines(network, materials, real, Dice(1), steps, _RATE, _CHECKPOINTS / "lines.pt")
    return network


def _numbers(materials: Materials, real: list[Print], steps: int) -> NumberNetwork:
    network = NumberNetwork()
    train_numbers(network, materials, real, Dice(2), steps, _RATE, _CHECKPOINTS / "numbers.pt")
    return network


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--share", type=float, default=1, help="of the whole training, for a trial")
    options = parser.parse_args()

    def share_of(count: int) -> int:
        return max(2, round(options.share * count))

    materials = Materials.find(options.data)
    _CHECKPOINTS.mkdir(parents=True, exist_ok=True)
    _start_process()
    scans = {name: read_sheet(options.data / "scans/sheets" / name) for name in SHEETS}
    tiles = RealTiles.cut(scans.values(), Dice(1))
    prints = [each for name, scan in scans.items() for each in cut_prints(scan, name)]
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork"), _start_process) as pool:
        lines = pool.submit(_lines, materials, tiles, share_of(_LINE_STEPS))
        numbers = pool.submit(_numbers, materials, prints, share_of(_NUMBER_STEPS))
        export_lines(lines.result(), LINE_NETWORK)
        export_numbers(numbers.result(), NUMBER_NETWORK)
    open_network.cache_clear()

    maps = [each for seed in range(share_of(_JUDGED_MAPS)) if (each := traced_map(seed, materials))]
    for name, count in _JUDGED_WINDOWS.items():
        maps += traced_windows(scans[name], materials, share_of(count))
    if not maps:
        raise SystemExit("No map gave a line to train the judges on. Train for longer.")
    train_judges(maps, share_of(_JUDGE_STEPS))
    calibrate(materials, share_of(_CALIBRATION_SHEETS))


if __name__ == "__main__":
    main()
