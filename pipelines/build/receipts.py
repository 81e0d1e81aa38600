"""A build's record of each output file: what it was made from, and what came out."""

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
    """Counts of the nodes that a file owns."""

    heights: int = 0
    codes: int = 0
    voids: int = 0  # on a source, but left without a height
    too_low: int = 0
    too_high: int = 0
    lowest_m: float | None = None  # before any clamping
    highest_m: float | None = None
    heights_by_source: list[int] = field(default_factory=list)
    codes_by_source: list[int] = field(default_factory=list)
    overlaps: list[dict[str, Any]] = field(default_factory=list)  # each `Overlap`'s fields
    corrections: dict[str, str] = field(default_factory=dict)  # what each did, by its label


@dataclass(frozen=True)
class Receipt:
    key: str
    inputs: dict[str, str]
    records: dict[str, FileRecord]  # of the data file and its index; none if it has no pages
    digests: dict[str, str]  # of the same, by the ledger's quicker hash
    tally: Tally
    findings: list[Finding]

    def encode(self) -> bytes:
        return encode_checked(asdict(self))


def receipt_name(unit_name: str) -> str:
    return f"{RECEIPTS_FOLDER}/{unit_name}.json"


def origins_name(unit_name: str) -> str:
    return f"{RECEIPTS_FOLDER}/{unit_name}.origins"


def read_receipt(folder: Path, unit_name: str) -> Receipt | None:
    """Read a receipt; None if this release can use none, and the file is then computed again."""
    try:
        saved = decode_checked(
            (folder / receipt_name(unit_name)).read_bytes(), may_lack_checksum=True
        )
        records = {name: FileRecord(**record) for name, record in saved["records"].items()}
        # Earlier releases kept `warnings`, as text. Their keys are of a lower ALGORITHM_VERSION, so
        # a build computes those files again, and finds the same things with their codes.
        findings = [Finding(**each) for each in saved.get("findings", ())]
        tally = Tally(**saved["tally"])
        receipt = Receipt(saved["key"], saved["inputs"], records, saved["digests"], tally, findings)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None
    is_whole = all(map(is_plain_name, records)) and (folder / origins_name(unit_name)).exists()
    return receipt if is_whole else None


def is_intact(receipt: Receipt, folder: Path, ledger: Ledger) -> bool:
    return all(ledger.digest_output(folder / name) == d for name, d in receipt.digests.items())
