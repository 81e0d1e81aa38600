"""What has been released must keep working: it may be added to, but not removed or changed.

To record additions: pytest tests/test_public_api.py --pin-released

A type that is not exported is known by the way to it, such as `pipelines.analysis:elev()`, so it
may be renamed or moved. What lies behind the ways in MACHINERY is not promised.
"""

import dataclasses
import dis
import enum
import inspect
import json
import re
import sys
import typing
from pathlib import Path
from pkgutil import resolve_name

import pytest
import typer
import uvicorn
from starlette.routing import Mount

from pipelines.recipe.reading import Settings
from pipelines.sources.kinds import KINDS, options_class
from terrain_io.support.codes import CODES
from tests.commands import output_of
from tests.makers import hills, write_dted, write_recipe

RELEASED = Path(__file__).parent / "samples/released.json"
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
MAX_HOPS = 3  # from an exported name, through return types and fields
# These members exist, but neither the manual nor the API reference shows what they hold.
MACHINERY = {
    "pipelines.build:Recipe.context()",
    "pipelines.build:Recipe.load()",
    "pipelines.contours.scan:Scan.checked",
    "pipelines.contours.scan:Scan.georeference.warp",
    "pipelines.contours.scan:Scan.ground",
    "pipelines.contours.scan:Scan.guide",
    "pipelines.contours.scan:Scan.labelling",
    "pipelines.contours.scan:Scan.network",
}
# A source's options are promised as recipe keys, but not the methods by which a build loads it.
SOURCE_METHODS = {f"pipelines.build:Recipe.sources.{m}" for m in ("for_the_record", "load", "open")}
PROTOCOLS = {"__call__", "__contains__", "__enter__", "__getitem__", "__iter__", "__len__"}
SITE, FAR = "49.3,-123.1", "49.4,-123.2"
JSON_COMMANDS = {
    "build": "build demo/recipe.toml --workers 1 --json",
    "build with seams": "build seams/recipe.toml --workers 1 --json",
    "build --dry-run": "build demo/recipe.toml --workers 1 --dry-run --json",
    "check": "check demo/sheets --workers 1 --json",
    "check with faults": "check 41H-13 --workers 1 --json",
    "convert": "convert demo/old old --to imw --workers 1 --json",
    "coverage": "coverage demo/db --format json",
    "coverage of a path": f"coverage demo/db {SITE} 47,-123 --format json",
    "coverage geojson": "coverage demo/db --format geojson",
    "diff": "diff demo/db old --workers 1 --json",
    "dump": f"dump demo/db --at {SITE} --json",
    "elev": f"elev demo/db {SITE} --format json",
    "haat": f"haat demo/db {SITE} --height 30 --format json",
    "horizon": f"horizon demo/db {SITE} --range-km 5 --format json",
    "info": "info demo/db --json",
    "info --at": f"info demo/db --at {SITE} --json",
    "profile": f"profile demo/db {SITE} {FAR} --frequency 450 --format json",
    "profile --radials": f"profile demo/db {SITE} --radials 2 --range-km 5 --format json",
    "reindex": "reindex demo/old --dry-run --workers 1 --json",
    "scan": "scan demo/scan/sheet.png --interval 20 --resolution 100 -o scan.tif --json",
    "sheets": f"sheets {SITE} --format json",
    "verify": "verify demo/db --workers 1 --json",
    "verify with faults": "verify cut --workers 1 --json",
    "viewshed": f"viewshed demo/db {SITE} --range-km 5 -o seen.tif --json",
}
EXIT_CODES = {"check with faults": 1, "coverage of a path": 1, "diff": 1, "verify with faults": 1}


def is_ours(value):
    package = getattr(value, "__module__", "").partition(".")[0]
    return package in ("flows", "pipelines", "terrain_io")


def shown(value):
    """A default, without the name of any type."""
    if isinstance(value, enum.Enum):
        return shown(value.value)
    if dataclasses.is_dataclass(value) and not inspect.isclass(value):
        return shown([getattr(value, field.name) for field in dataclasses.fields(value)])
    if isinstance(value, list | tuple):
        return f"({', '.join(map(shown, value))})"
    is_plain = isinstance(value, str | bytes | int | float | dict | None)
    return repr(value) if is_plain else "..."


def parameters(function):
    """Such as `0 path`, `1 crs=None`, `0/ only_by_position` and `* only_by_name=1`."""
    found = []
    listed = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, each in enumerate(listed):
        default = "" if each.default is each.empty else f"={shown(each.default)}"
        found.append(
            {
                each.POSITIONAL_ONLY: f"{position}/ {each.name}{default}",
                each.POSITIONAL_OR_KEYWORD: f"{position} {each.name}{default}",
                each.VAR_POSITIONAL: f"{position}... =()",
                each.KEYWORD_ONLY: f"* {each.name}{default}",
                each.VAR_KEYWORD: "** ={}",
            }[each.kind]
        )
    return found


def our_types(annotation, module):
    """Our classes within an annotation that was written in `module`."""
    if isinstance(annotation, typing.ForwardRef):
        annotation = annotation.__forward_arg__
    if isinstance(annotation, str):
        names = [vars(sys.modules[module]).get(name) for name in re.findall(r"\w+", annotation)]
        return [value for value in names if inspect.isclass(value) and is_ours(value)]
    if typing.get_origin(annotation) is typing.Literal:
        return []
    if arguments := typing.get_args(annotation):
        return [found for argument in arguments for found in our_types(argument, module)]
    return [annotation] if inspect.isclass(annotation) and is_ours(annotation) else []


def returned(function):
    return our_types(inspect.signature(function).return_annotation, function.__module__)


def members(kind):
    """A class's public values, each with the types it holds, and its public methods."""
    values, methods = {}, {}
    for base in filter(is_ours, reversed(kind.__mro__)):
        if (start := vars(base).get("__init__")) and hasattr(start, "__code__"):
            values |= {name: [] for name in assigned_by(start) if name not in values}
        for name, member in list(vars(base).items()):
            getter = getattr(member, "fget", None) or getattr(member, "func", None)
            if getter:
                values[name] = returned(getter)
            elif inspect.isroutine(member):
                methods[name] = getattr(kind, name)
            else:
                values[name] = []
        for name, annotation in inspect.get_annotations(base).items():
            values[name] = our_types(annotation, base.__module__)
    return (
        {name: held for name, held in values.items() if name[0] != "_"},
        {name: method for name, method in methods.items() if name[0] != "_" or name in PROTOCOLS},
    )


def assigned_by(function):
    return [step.argval for step in dis.get_instructions(function) if step.opname == "STORE_ATTR"]


class PythonSurface:
    """With `brief`, a result of an exported type is not spelled out a second time."""

    def __init__(self, brief):
        self.found, self._brief = {}, brief
        self._exported = {
            f"{package}:{name}": getattr(resolve_name(package), name)
            for package in PUBLIC
            for name in resolve_name(package).__all__
        }
        for name, value in self._exported.items():
            value = getattr(value, "fn", value)  # a flow
            self.found[name] = []
            if inspect.isclass(value):
                self._add_constructor(name, value)
                self._add_class(name, value, 0)
            elif inspect.isfunction(inspect.unwrap(value)):
                self._add_function(name, value, 0)

    def _add_constructor(self, name, kind):
        self.found[name] += [f"is {other}" for other in self._names_of(kind)]
        if issubclass(kind, enum.Enum):
            self.found[name] += [f"{each.name}={shown(each)}" for each in kind]
        elif inspect.isfunction(kind.__init__) or inspect.isfunction(kind.__new__):
            self.found[f"{name}(...)"] = parameters(kind)

    def _names_of(self, kind):
        classes = {name: value for name, value in self._exported.items() if inspect.isclass(value)}
        return [name for name, value in classes.items() if value in kind.__mro__]

    def _add_function(self, name, function, hops):
        self.found[f"{name}(...)"] = parameters(function)
        self._add_results(f"{name}()", returned(function), hops + 1)

    def _add_results(self, name, kinds, hops):
        for kind in kinds if hops <= MAX_HOPS and name not in MACHINERY else []:
            names = self._names_of(kind)
            self.found.setdefault(name, []).extend(f"is {other}" for other in names)
            if not (self._brief and kind in [self._exported[other] for other in names]):
                self._add_class(name, kind, hops)

    def _add_class(self, name, kind, hops):
        values, methods = members(kind)
        methods = {key: m for key, m in methods.items() if f"{name}.{key}" not in SOURCE_METHODS}
        self.found[name] += [*values, *methods]
        self.found[name] += [f"{n} {field}" for n, field in enumerate(getattr(kind, "_fields", []))]
        for member, held in values.items():
            self._add_results(f"{name}.{member}", held, hops + 1)
        for member, method in methods.items():
            self._add_function(f"{name}.{member}", method, hops and MAX_HOPS)


def recipe_surface():
    tables = {"recipe": Settings} | {f"recipe:{kind}": options_class(kind) for kind in KINDS}
    return {
        f"{name}(...)": [
            f"* {field.alias or key}"
            + (
                ""
                if field.is_required()
                else f"={shown(field.get_default(call_default_factory=True))}"
            )
            for key, field in table.model_fields.items()
        ]
        for name, table in tables.items()
    }


def command_surface(monkeypatch):
    apps = []
    monkeypatch.setattr(typer.Typer, "__call__", lambda app, *_, **__: apps.append(app))
    output_of("")
    found, commands = {}, {"terrain": typer.main.get_command(apps[0])}
    while commands:
        name, command = commands.popitem()
        listed, choices, position = [], [], 0
        for each in command.params:
            default = "" if each.required else f"={shown(each.default)}"
            if each.param_type_name == "argument":
                labels = [f"{position}{'/' if each.nargs == 1 else '...'} "]
                position += 1
            else:
                labels = [f"* {flag}" for flag in each.opts + each.secondary_opts]
            listed += [label + default for label in labels]
            allowed = getattr(each.type, "choices", [])
            choices += [f"{label} {shown(choice)}" for label in labels for choice in allowed]
        found |= {f"{name}(...)": listed, name: choices}
        commands |= {f"{name} {sub}": c for sub, c in getattr(command, "commands", {}).items()}
    return found


def key_paths(value, path=""):
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, f"{path}[]")}
    if isinstance(value, dict):
        inner = [key_paths(item, f"{path}.{key}") for key, item in value.items()]
        return {f"{path}.{key}" for key in value}.union(*inner)
    return set()


def json_surface():
    output_of("demo demo")
    write_dted("seams/in", -76, 45)
    write_dted("seams/in", -75, 45, lambda lon, lat: hills(lon, lat) + 40)
    write_recipe("seams", "in")
    Path("41H-13").write_text("NS LINE 22.5\n0775 67.5\n0800 6x.5\n")
    Path("cut").mkdir()
    Path("cut/NL18").write_bytes(
        RELEASED.with_name("database-v1").joinpath("NL18").read_bytes()[:-9]
    )
    texts = {name: output_of(line, EXIT_CODES.get(name, 0)) for name, line in JSON_COMMANDS.items()}
    texts["report"] = Path("demo/db/report/terrain-build.json").read_text()
    texts["report with seams"] = Path("seams/db/report/terrain-build.json").read_text()
    return {name: sorted(key_paths(json.loads(text))) for name, text in texts.items()}


def web_surface(monkeypatch):
    apps = []
    monkeypatch.setattr(uvicorn.Server, "run", lambda server, *_: apps.append(server.config.app))
    output_of("demo demo")
    output_of("serve demo/old --port 0")
    output_of("serve demo/scan/sheet.png --interval 20 --port 0")
    found = {}
    for name, app in zip(("terrain", "scan"), apps, strict=True):
        found[name] = [f"GET {route.path}/" for route in app.routes if isinstance(route, Mount)]
        for path, methods in app.openapi()["paths"].items():
            found[name] += [f"{method.upper()} {path}" for method in methods]
    return found


def breaks(released, now):
    """What a caller of `released` would miss. A name ending in (...) lists parameters."""
    found = [f"{name} is gone" for name in released if name not in now]
    for name in filter(now.__contains__, released):
        old, new = released[name], now[name]
        is_call = name.endswith("(...)")
        kept = set(new)
        if is_call:  # a parameter may gain a default, or a second way to be passed
            kept |= {re.sub(r"^\d+ ", "* ", each) for each in new}
            kept |= {re.sub(r"^(\d+) ", r"\1/ ", each) for each in new}
            kept |= {each.partition("=")[0] for each in kept}
            # A command's one argument may come to be given several times.
            singly = {each: re.sub(r"^(\d+)\.\.\. $", r"\1/ ", each) for each in new}
            kept |= set(singly.values())
            required = [e for e in new if "=" not in e and {e, singly[e]}.isdisjoint(old)]
            known = {each.partition(" ")[2] for each in old} - {""}
            added = [each for each in required if each.partition(" ")[2] not in known]
            found += [f"{name} now requires `{each}`" for each in added]
        found += [f"{name} has lost `{each}`" for each in old if each not in kept]
    return found


@pytest.fixture
def hold(request, tmp_path, monkeypatch):
    """Hold one part of the surface to its record."""
    monkeypatch.chdir(tmp_path)

    def check(part, now, to_record=None):
        released = json.loads(RELEASED.read_text())
        broken = breaks(released[part], now)
        assert not broken, "\n".join(broken)
        if request.config.getoption("--pin-released"):
            assert not hasattr(request.config, "workerinput"), "pin in one process"
            record = {name: now[name] for name in released[part]} | (to_record or now)
            released[part] = {name: list(dict.fromkeys(record[name])) for name in sorted(record)}
            RELEASED.write_text(one_name_a_line(released))

    return check


def one_name_a_line(released):
    def lines(part):
        return ",\n".join(f"  {json.dumps(key)}: {json.dumps(part[key])}" for key in part)

    parts = [f' "{name}": {{\n{lines(part)}\n }}' for name, part in released.items()]
    return "{\n" + ",\n".join(parts) + "\n}\n"


def test_functions_classes_and_results(hold, request):
    is_pinning = request.config.getoption("--pin-released")
    to_record = PythonSurface(brief=True).found if is_pinning else None
    hold("python", PythonSurface(brief=False).found, to_record)


def test_recipe_keys(hold):
    hold("recipe", recipe_surface())


def test_commands(hold, monkeypatch):
    hold("commands", command_surface(monkeypatch))


def test_json_keys(hold):
    hold("json", json_surface())


def test_codes_of_findings(hold):
    now = {code: [] for code in CODES}
    hold("codes", now, {code: [] for code in now if code != "print-not-read"})


def test_web_routes(hold, monkeypatch):
    hold("web", web_surface(monkeypatch))


@pytest.mark.parametrize(
    ("now", "is_allowed"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a, b=1, d=0, *, e=0, c=2: 0, True),
        (lambda a=0, b=1, c=2: 0, True),
        (lambda a, d=0, b=1, *, c=2: 0, False),
        (lambda b, a=1, *, c=2: 0, False),
        (lambda a, b=2, *, c=2: 0, False),
        (lambda a, b, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, /, b=1, *, c=2: 0, False),
        (lambda a, b=1: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_only_additions_are_allowed(now, is_allowed):
    released = {"f(...)": parameters(lambda a, b=1, *, c=2: 0)}
    assert (not breaks(released, {"f(...)": parameters(now)})) == is_allowed
