"""Run the benchmarks and print one Markdown table for each. Usage: python -m benchmarks --help"""

import argparse
import pkgutil
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import Missing

_VERDICTS = {True: "met", False: "MISSED", None: ""}


def main() -> None:
    modules = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    known = [
        n for n in modules if n != "__main__" and hasattr(import_module(f"benchmarks.{n}"), "run")
    ]
    parser = argparse.ArgumentParser(description="Time each job beside its peer.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of: {', '.join(known)}")
    parser.add_argument("--scale", type=int, choices=[1, 10], help="only this size")
    options = parser.parse_args()
    if unknown := set(options.names) - set(known):
        parser.error(f"no benchmark is named {', '.join(unknown)}")
    for name in options.names or known:
        for scale in [options.scale] if options.scale else [1, 10]:
            _report(name, scale)


def _report(name: str, scale: int) -> None:
    print(f"\n### {name}, {'usual size' if scale == 1 else 'ten times the size'}\n")
    print("| Job | crc-terrain | Peer | Target | |\n| --- | --- | --- | --- | --- |", flush=True)
    with TemporaryDirectory(prefix="terrain-bench-") as work:
        try:
            for row in import_module(f"benchmarks.{name}").run(Path(work), scale):
                cells = row.job, row.ours, row.peer, row.target, _VERDICTS[row.is_met]
                print(f"| {' | '.join(map(str, cells))} |", flush=True)
        except Missing as missing:
            print(f"| missing: {missing} | | | | |")


main()
