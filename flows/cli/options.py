"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

# A place such as -33.9,18.4 begins with a minus sign, and must not be parsed as an option.
ALLOW_NEGATIVE_PLACES = {"ignore_unknown_options": True}

DatumName = Literal["NAD27", "NAD83", "WGS84"]
FitName = Literal["auto", "affine", "projective", "spline"]

DatabaseArgument = Annotated[
    Path,
    typer.Argument(
        metavar="DB",
        help="A data base's folder, one of its files, or its URL. DB@3 names release 3.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace an existing output.")]
WorkersOption = Annotated[
    int | None,
    typer.Option(
        min=1,
        max=1024,
        metavar="N",
        help="The number of parallel workers. [default: one for each core]",
    ),
]
PrefectOption = Annotated[
    bool, typer.Option("--prefect", help="Run the command as a Prefect flow.")
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="Send the work to the dask cluster at this address, such as tcp://127.0.0.1:8786.",
    ),
]

# These options choose a place or a window.
AtOption = Annotated[
    str | None,
    typer.Option(
        "--at",
        metavar="PLACE",
        help="The place to look at: latitude and longitude, as in 45.955,-78.073, or a"
        " UTM zone with kilometres east and north, as in '18 445.2 5030.2'.",
    ),
]
CentreOption = Annotated[
    str | None,
    typer.Option(
        "--centre", "--center", metavar="PLACE", help="Use a window that is centred on this place."
    ),
]
CornerOption = Annotated[
    str | None,
    typer.Option(
        "--corner",
        metavar="PLACE",
        help="Use a window that has this place as its south-west corner.",
    ),
]
SizeOption = Annotated[
    str | None,
    typer.Option(
        "--size-km",
        metavar="KM",
        help="The size of the window at --centre or --corner, in kilometres: 40 for a"
        " square, or 40x30 for width and height. [default: 200 posts a side]",
    ),
]
BoundsOption = Annotated[
    str | None,
    typer.Option(
        "--bounds",
        metavar="W,S,E,N",
        help="Use the window with these west, south, east and north edges, in WGS84 degrees.",
    ),
]

# The commands that query a terrain share these.
TerrainArgument = Annotated[
    Path,
    typer.Argument(
        metavar="TERRAIN", help="A data base, or a single DEM in any format that can be read."
    ),
]
PlacesArgument = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="PLACE...",
        help="Places, written like 45.955,-78.073 or '45 57 19 N 78 4 23 W', in UTM like"
        " '18 445.2 5030.2', or as a grid reference like '22T CH703712'.",
    ),
]
FormatOption = Annotated[
    Literal["table", "csv", "json"],
    typer.Option("--format", help="The format in which to print the result."),
]
KOption = Annotated[
    str,
    typer.Option(
        "--k",
        metavar="K",
        help="The effective earth-radius factor, which allows for refraction: a number"
        " or fraction such as 1.33 or 4/3, or flat.",
    ),
]
HeightOption = Annotated[
    float,
    typer.Option(
        "--height",
        metavar="M",
        help="The height of the antenna or the eye above the ground, in metres.",
    ),
]
RangeOption = Annotated[
    float,
    typer.Option(
        "--range-km", metavar="KM", help="The greatest distance to search, in kilometres."
    ),
]
PlotOption = Annotated[
    Path | None,
    typer.Option(
        "--plot", metavar="PNG", help="Also draw the result in this PNG, SVG or PDF file."
    ),
]
PointsOption = Annotated[
    Path | None,
    typer.Option(
        "--points",
        metavar="FILE",
        help="Read the sites, with any heights of their own, from this CSV file,"
        " workbook, or KML, GPX or GeoJSON file.",
    ),
]
SiteElevationOption = Annotated[
    list[float] | None,
    typer.Option(
        "--site-elevation",
        metavar="M",
        help="The true height of the ground at the site, in metres above sea level. Give"
        " it once for each place. [default: the terrain's height]",
    ),
]
ClutterOption = Annotated[
    bool,
    typer.Option(
        "--clutter",
        help="Add the height of the ground cover: 15 m for trees, 10 m for suburbs and"
        " 20 m for towns.",
    ),
]
ClutterHeightOption = Annotated[
    list[str] | None,
    typer.Option(
        "--clutter-height",
        metavar="SURFACE=M",
        help="Set the height of one kind of ground cover in metres, as in trees=25. It"
        " implies --clutter, and may be repeated.",
    ),
]
KmzOption = Annotated[
    Path | None,
    typer.Option(
        "--kmz", metavar="KMZ", help="Also write the result in this KMZ file, for Google Earth."
    ),
]

# These options override what a DEM's own file says.
CrsOption = Annotated[
    str | None,
    typer.Option(
        "--crs",
        metavar="CRS",
        help="The DEM's coordinate reference system, in place of what its file says.",
    ),
]
UnitOption = Annotated[
    str | None,
    typer.Option(
        "--unit",
        metavar="m|ft",
        help="The unit of the DEM's heights, m or ft, in place of what its file says.",
    ),
]
NodataOption = Annotated[
    float | None,
    typer.Option(
        "--nodata",
        metavar="N",
        help="The value that marks a void in the DEM, in place of what its file says.",
    ),
]
VariableOption = Annotated[
    str | None,
    typer.Option(
        "--variable",
        metavar="NAME",
        help="The variable, band or column of the DEM that holds the heights.",
    ),
]
