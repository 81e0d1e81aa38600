"""Report a batch of profiles, such as radials or a table of paths, as warnings, JSON or CSV."""

from collections.abc import Iterator, Sequence

from pipelines.analysis.listing import Listing
from pipelines.analysis.profiles import Profile, coverage_warnings
from pipelines.analysis.sites import MAX_SITE_WARNINGS, limit_warnings
from terrain_io.support.findings import Finding, findings_json
from terrain_io.terrain import Terrain

_BRIEF_COLUMNS = (
    "path",
    "length_km",
    "azimuth_deg",
    "covered_pct",
    "tx_height_m",
    "rx_height_m",
    "line_of_sight",
    "worst_clearance_m",
    "worst_fresnel_ratio",
    "effective_height_m",
    "roughness_m",
)


def batch_warnings(profiles: Sequence[Profile], terrain: Terrain) -> list[Finding]:
    """List the first few warnings about gaps and about sites, and count the rest."""
    incomplete = [each for each in profiles if each.is_partial]
    gaps = [f for each in incomplete[:MAX_SITE_WARNINGS] for f in coverage_warnings(each, terrain)]
    if len(incomplete) > MAX_SITE_WARNINGS:
        cause = f"in all, {len(incomplete):,} of {len(profiles):,} paths are not wholly covered"
        gaps.append(Finding.warning("partial-coverage", cause))
    return gaps + limit_warnings([finding for each in profiles for finding in each.findings])


def profile_json(
    profile: Profile, terrain: Terrain, table_findings: Sequence[Finding], is_summary: bool
) -> dict[str, object]:
    """Return a profile as JSON, with its own findings and those of its table and terrain."""
    gaps = coverage_warnings(profile, terrain)
    findings = [*table_findings, *gaps, *profile.findings, *terrain.findings]
    points = {} if is_summary else {"points": profile.listing().records()}
    return {**profile.summary(), **points, "findings": findings_json(findings)}


def summary_listing(profiles: Sequence[Profile], *, is_brief: bool) -> Listing:
    """Tabulate one row for each path. A brief table has only the main columns that have values."""
    columns = Listing.of_records([each.summary() for each in profiles]).columns
    if is_brief:
        columns = {name: columns[name] for name in _BRIEF_COLUMNS if set(columns[name]) != {None}}
    return Listing(columns)


def points_csv(profiles: Sequence[Profile], *, with_names: bool) -> Iterator[str]:
    """Yield one CSV table of all the points, a path at a time, so that it stays small in memory."""
    has_fresnel = any(each.path.link.frequency_mhz for each in profiles)
    for each in profiles:
        columns, count = each.listing().columns, len(each.distance_m)
        if has_fresnel:
            columns.setdefault("fresnel_m", [None] * count)
        if "clutter_m" in columns:  # This column must follow fresnel_m in every path.
            columns["clutter_m"] = columns.pop("clutter_m")
        if with_names:
            columns["path"] = [each.path.name] * count
        header, _, rows = Listing(columns).to_csv().removesuffix("\n").partition("\n")
        yield f"{header}\n{rows}" if each is profiles[0] else rows
