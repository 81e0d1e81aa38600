"""What has been released must keep working: names may be added to the list, but never leave it."""

import inspect
from pathlib import Path
from pkgutil import resolve_name

import typer

from flows.cli.app import _app
from pipelines.build.kinds import KINDS, options_class
from pipelines.build.recipe import Settings

RELEASED = Path(__file__).parent / "samples/released.txt"
PUBLIC = [
    "flows.build",
    "flows.maintain",
    "flows.schedule",
    "pipelines",
    "pipelines.analysis",
    "pipelines.analysis.derive",
    "pipelines.build",
    "pipelines.contours",
    "pipelines.contours.scan",
    "pipelines.demo",
    "pipelines.handscaled",
    "pipelines.maintain",
    "pipelines.views",
    "terrain_io",
    "terrain_io.terrain",
]


def surface():
    """Each public function, recipe table and command, with its arguments, keys or flags."""
    found = {"recipe": list(Settings.model_fields)}
    found |= {f"recipe:{kind}": list(options_class(kind).model_fields) for kind in KINDS}
    for package in PUBLIC:
        module = resolve_name(package)
        for name in module.__all__:
            value = getattr(module, name)
            value = getattr(value, "fn", value)  # a flow
            is_function = inspect.isfunction(value)
            found[f"{package}:{name}"] = (
                list(inspect.signature(value).parameters) if is_function else []
            )
    commands = {"terrain": typer.main.get_command(_app(""))}
    while commands:
        name, command = commands.popitem()
        found[name] = [flag for option in command.params for flag in option.opts if flag[0] == "-"]
        commands |= {
            f"{name}:{sub}": each for sub, each in getattr(command, "commands", {}).items()
        }
    return found


def test_nothing_released_has_gone():
    now = surface()
    for name, *parts in map(str.split, RELEASED.read_text().splitlines()):
        assert name in now
        assert set(parts) <= set(now[name]), name
