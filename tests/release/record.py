"""Write down what a release promises: `python -m tests.release.record FILE`, in its source.

First copy this folder into that source, with what the release added in `uses.yaml` and here.
The lists here say where to look. What is found there comes from the release itself.
"""

import contextlib
import inspect
import pkgutil
import re
import sys
import tempfile
from pathlib import Path

import yaml

from tests.release import surfaces
from tests.texts import write_model

USES = yaml.safe_load(Path(__file__).with_name("uses.yaml").read_text())
MODULES = ("subsieve", "subsieve.oracles", "subsieve.transforms")
PROVIDER = "subsieve.pipelines.beam_yaml:Summarize"
CLASSES = ("subsieve:Selector", "subsieve:Summary", "subsieve.sklearn:SubsetSelector")
COMMANDS = ("subsieve", "subsieve select", "subsieve score", "subsieve compare", "subsieve run")
# These are not in the graph of a stream.
CODERS = [f"subsieve.transforms.coders:{name}Coder" for name in ("Survey", "Outcome", "Slot")]
HEADING = "# What this release promised, written by record.py from its source. Never change it.\n"


def write_files():
    for name, text in USES["files"].items():
        Path(name).write_text(text)
    write_model(Path("model"))


def graph(name):
    if name in USES["stream commands"]:
        return surfaces.graph_of_command(USES["stream commands"][name])
    return surfaces.graph_of_summarize(USES["stream transforms"][name])


def _choices(printed):
    """Return the choices that the command lists when it refuses a name."""
    return re.findall(r"[\w-]+", printed.partition("Choices:")[2])


def _flags(name):
    _, printed = surfaces.command(*name.split()[1:], "--help")
    named = sorted(set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", printed)) - {"-h"})
    kinds = {flag: surfaces.flag_kind(name, flag) for flag in named}
    return {kind: [flag for flag in named if kinds[flag] == kind] for kind in ("value", "switch")}


def promises():
    write_files()
    names = {module: surfaces.public_names(module) for module in MODULES}
    paths = [f"{module}:{name}" for module in names for name in names[module]]
    errors = [path for path in paths if path.endswith(("Error", "Warning"))]
    members = {
        f"{path}.{name}": member
        for path in CLASSES
        for name, member in vars(pkgutil.resolve_name(path)).items()
        if not name.startswith(("_", "set_"))
    }
    methods = [path for path in members if inspect.isroutine(pkgutil.resolve_name(path))]
    callables = [path for path in [*paths, CLASSES[-1], PROVIDER, *methods] if path not in errors]
    _, printed = surfaces.command("select", "shops.csv", "-k1", "--items=tags", "--algorithm=?")
    algorithms = {name: surfaces.algorithm_settings(name) for name in _choices(printed)}
    graphs = {name: graph(name) for name in [*USES["stream commands"], *USES["stream transforms"]]}
    selectors = {}
    for name in algorithms:
        # A selector refuses algorithms that read the rows several times.
        with contextlib.suppress(ValueError):
            selectors[name] = surfaces.selector_fields(name)
    common = {
        path: keys
        for path, keys in selectors["ladder"].items()
        if all(each.get(path) == keys for each in selectors.values())
    }
    return {
        "names": names,
        "errors": {
            path: [base.__name__ for base in pkgutil.resolve_name(path).__mro__[1:-2]]
            for path in errors
        },
        "signatures": {path: surfaces.signature(path) for path in callables},
        "properties": [path for path, member in members.items() if isinstance(member, property)],
        "scripts": surfaces.scripts(),
        "flags": {name: _flags(name) for name in COMMANDS},
        "choices": {
            flag: _choices(surfaces.refusal(flag, "zzz")) for flag in surfaces.NAMING_FLAGS
        },
        "algorithms": algorithms,
        "yaml outputs": {
            name: surfaces.yaml_fields(PROVIDER, config)
            for name, config in USES["yaml configs"].items()
        },
        "result fields": surfaces.result_fields(),
        "steps": {name: surfaces.steps(each) for name, each in graphs.items()},
        "state coders": {name: surfaces.state_coders(each) for name, each in graphs.items()},
        "coders": sorted(set(CODERS).union(*map(surfaces.coder_paths, graphs.values()))),
        "batch run": surfaces.batch_run(),
        "stream run": surfaces.stream_run(),
        "every selector": common,
        "selectors": {
            name: {path: keys for path, keys in fields.items() if path not in common}
            for name, fields in selectors.items()
        },
    }


class _Dumper(yaml.SafeDumper):
    """Writes a list on one line, and each key on a line of its own."""

    def represent_sequence(self, tag, sequence, flow_style=None):
        return super().represent_sequence(tag, sequence, flow_style=True)

    def choose_scalar_style(self):
        style = super().choose_scalar_style()
        return '"' if style == "'" else style


if __name__ == "__main__":
    from tests.loopback import sitecustomize

    sitecustomize.install()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = yaml.dump(promises(), Dumper=_Dumper, sort_keys=False, width=1000)
    Path(sys.argv[1]).write_text(HEADING + text)
