"""A build's record of each output file: what it was made from, and what came out."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from pipelines.runtime.ledger import Ledger, decode_checked, encode_checked
from terrain_io.pagefile.journal import STATE_FOLDER
from terrain_io.pagefile.manifest import FileRecord, is_plain_name
from terrain_io.support.findings import Finding

RECEIPTS_FOLDER = f"{STATE_FOLDER}/receipts"


@dataclass
class Tally:
    """The figures of the nodes that one output file owns.

    Attributes
    ----------
    voids
        The number of nodes that lie on a source, but have no height.
    too_low, too_high
        The numbers of heights outside the range that a word can hold.
    lowest_m, highest_m
        The extreme heights, before any clamping.
    heights_by_source, codes_by_source
        The counts for each source, by its place in the unit.
    overlaps
        The fields of each `Overlap` between two sources.
    corrections
        The outcome of each correction, by its file and line.
    """

    heights: int = 0
    codes: int = 0
    voids: int = 0
    too_low: int = 0
    too_high: int = 0
    lowest_m: float | None = None
    highest_m: float | None = None
    heights_by_source: list[int] = field(default_factory=list)
    codes_by_source: list[int] = field(default_factory=list)
    overlaps: list[dict[str, Any]] = field(default_factory=list)
    corrections: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Receipt:
    """The record of one output file, with which a later build need not compute it again.

    Attributes
    ----------
    key, inputs
        Those of the `Unit` that it was computed from.
    records
        The entries in terrain.json of the data file and any index. An empty unit has none.
    digests
        The ledger's quicker hash of each of those files, and of the file of origins.
    """

    key: str
    inputs: dict[str, str]
    records: dict[str, FileRecord]
    digests: dict[str, str]
    tally: Tally
    findings: list[Finding]

    def encode(self) -> bytes:
        return encode_checked(asdict(self))


def receipt_name(unit_name: str) -> str:
    return f"{RECEIPTS_FOLDER}/{unit_name}.json"


def origins_name(unit_name: str) -> str:
    return f"{RECEIPTS_FOLDER}/{unit_name}.origins"


def read_receipt(folder: Path, unit_name: str) -> Receipt | None:
    """Read a receipt, or return None if it is missing or damaged."""
    try:
        saved = decode_checked(
            (folder / receipt_name(unit_name)).read_bytes(), may_lack_checksum=True
        )
        records = {name: FileRecord(**record) for name, record in saved["records"].items()}
        # An earlier version's receipt has no findings. Its key is out of date, so none is lost.
        findings = [Finding(**each) for each in saved.get("findings", ())]
        tally = Tally(**saved["tally"])
        receipt = Receipt(
            key=saved["key"],
            inputs=saved["inputs"],
            records=records,
            digests=saved["digests"],
            tally=tally,
            findings=findings,
        )
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None
    is_whole = all(map(is_plain_name, records)) and (folder / origins_name(unit_name)).exists()
    return receipt if is_whole else None


def is_intact(receipt: Receipt, folder: Path, ledger: Ledger) -> bool:
    """Tell whether the files in `folder` are still those that the receipt describes."""
    return all(ledger.digest_output(folder / name) == d for name, d in receipt.digests.items())


def read_receipts(folder: Path, *, known: Mapping[str, Receipt]) -> list[Receipt]:
    """Read every sound receipt in a data base. Those in `known` need not be read again."""
    names = (path.stem for path in (folder / RECEIPTS_FOLDER).glob("*.json"))
    receipts = (known.get(name) or read_receipt(folder, name) for name in names)
    return [receipt for receipt in receipts if receipt]
