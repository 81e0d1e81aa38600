"""What a history costs: in a build, in opening an old release, in a patch and at a URL."""

import json
import shutil
import timeit
from collections.abc import Iterator
from functools import partial
from itertools import count
from pathlib import Path

from benchmarks.harness import TERRAIN, Row, measure, reference
from pipelines.maintain import patch, rollback
from terrain_io import open_database
from tests.makers import build_database, hills, write_dted, write_recipe
from tests.network.server import serving

_RELEASES = 1000


def run(work: Path, scale: int) -> Iterator[Row]:
    if scale == 1:
        yield from _canada(work / "canada")
        yield _patch(work / "patch")
        yield _oldest(work / "oldest")


def _canada(folder: Path) -> Iterator[Row]:
    cells = shutil.copytree(
        reference("data/dted/canada"), folder / "dted", copy_function=shutil.copyfile
    )
    rises_m, timings = count(1), {}

    def change_a_cell() -> None:
        rise_m = next(rises_m)
        write_dted(cells, -76, 45, lambda lon, lat: hills(lon, lat) + rise_m)

    for keep in (0, _RELEASES):
        command = [TERRAIN, "build", write_recipe(folder, "dted", keep_releases=keep), "--json"]
        measure(command, repeats=2)  # The second run finds the files' time stamps settled.
        timings[keep] = measure(command, before=change_a_cell)
    extra_s = timings[_RELEASES].seconds - timings[0].seconds
    figure = f"{extra_s:+.2f} s on {timings[0].seconds:.2f} s with no history"
    yield Row("Canada with one cell changed", figure, "", "under 0.3 s more", extra_s < 0.3)
    room_mb = json.loads(timings[_RELEASES].stdout)["history_bytes"] / 1e6
    yield Row("Its history, after three such changes", f"{room_mb:.1f} MB")
    with serving(folder) as site:
        measure([TERRAIN, "elev", f"{site.url}/db", "45.5,-75.5"], repeats=1)
    figure = f"{site.sent_bytes / 1e3:.0f} kB in {len(site.requests)} requests"
    yield Row("One height of Canada at a URL", figure, "", "200 kB", site.sent_bytes < 200_000)


def _patch(folder: Path) -> Row:
    canada = reference("data/dted/canada")
    for name in [f"w{west}/n{south}.dt0" for west in range(115, 119) for south in range(50, 54)]:
        (folder / "dted" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(canada / name, folder / "dted" / name)
    build_database(folder, "dted")
    write_dted(folder / "dted", -117, 51)
    made = patch(build_database(folder, "dted"), 1, folder / "since-1.patch")
    share = made.size_bytes / made.data_bytes
    job = "A patch, with one of sixteen cells in the Rockies replaced"
    return Row(job, f"{share:.1%} of the data", "", "6%", share < 0.06)


def _oldest(folder: Path) -> Row:
    for rise_m in (0, 1):
        write_dted(folder / "dted", -76, 45, lambda *at, rise_m=rise_m: hills(*at) + rise_m)
        db = build_database(folder, "dted")
    for number in range(3, _RELEASES + 1):
        rollback(db, number - 2, "to make a long history")

    def open_ms(name: str) -> float:
        return 1e3 * min(timeit.repeat(partial(_one_height, name), number=1, repeat=50))

    oldest, newest, plain = (open_ms(f"{db}{end}") for end in ("@1", f"@{_RELEASES}", ""))
    figure = f"{oldest:.1f} ms; the newest {newest:.1f} ms, or {plain:.1f} ms with no @"
    job = f"One height from the oldest of {_RELEASES:,} releases"
    return Row(job, figure, "", "twice the newest", oldest <= 2 * min(newest, plain))


def _one_height(name: str) -> None:
    open_database(name).lookup(45.5, -75.5)
