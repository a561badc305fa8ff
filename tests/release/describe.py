"""Prints, as JSON, one part of the interface of whichever version is on the path."""

import inspect
import json
import re
import runpy
import sys
from importlib import import_module
from importlib.metadata import entry_points
from importlib.resources import files


def commands():
    import typer

    (script,) = entry_points(group="console_scripts", name="qosrestore")
    found = {}

    def visit(command, words):
        context = typer.Context(command)
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        options = [p for p in command.params if p.param_type_name == "option"]
        found[" ".join(words)] = {
            "arguments": {n: _parameter(p, context) for n, p in enumerate(arguments)},
            "options": {
                flag: _parameter(p, context)
                for p in options
                for flag in (*p.opts, *p.secondary_opts)
            },
            "needed": sum(parameter.required for parameter in command.params),
        }
        for name in command.list_commands(context) if hasattr(command, "list_commands") else ():
            visit(command.get_command(context, name), [*words, name])

    visit(typer.main.get_command(import_module(script.module).app), ["qosrestore"])
    return found


def _parameter(parameter, context):
    # Where Typer keeps the choices differs between its versions, but the help always shows them.
    usage, _ = parameter.get_help_record(context) or ("", "")
    choices = re.search(r"[\w-]+(\|[\w-]+)+", usage)
    traits = ("required", "nargs", "multiple", "is_flag", "envvar", "default")
    return {
        **{trait: getattr(parameter, trait, None) for trait in traits},
        "choices": dict.fromkeys(choices[0].split("|") if choices else ()),
    }


def python_names():
    import ryu_qosrestore

    return {name: _object(getattr(ryu_qosrestore, name)) for name in ryu_qosrestore.__all__}


def _object(value):
    if not inspect.isclass(value):
        return _signature(value)
    if issubclass(value, Exception):
        return {"bases": dict.fromkeys(base.__name__ for base in value.__mro__)}
    members = {
        name: _signature(member) if inspect.isfunction(member) else None
        for name, member in inspect.getmembers(value)
        if not name.startswith("_")
    }
    names = getattr(value, "__dataclass_fields__", ())
    return {**_signature(value), "members": dict.fromkeys(names) | members}


def _signature(function):
    parameters = inspect.signature(function).parameters.values()
    by_position = [p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD]
    plain = (bool, int, float, str, type(None))
    return {
        "by position": dict(enumerate(by_position)),
        "needed": sorted(p.name for p in parameters if p.default is p.empty),
        "defaults": {
            p.name: p.default if isinstance(p.default, plain) else "…" for p in parameters
        },
    }


def mininet_topologies(file):
    topos = runpy.run_path(str(files("mininet_scenarios") / "topos.py"))["topos"]
    return {"isp18": _topology(topos["isp18"]()), "file": _topology(topos["file"](file))}


def _topology(topo):
    nodes = {name: topo.nodeInfo(name) for name in topo.nodes()}
    return {"nodes": nodes, "links": topo.links(sort=True, withInfo=True)}


if __name__ == "__main__":
    part, *arguments = sys.argv[1:]
    described = globals()[part](*arguments)
    print(json.dumps(described, default=lambda value: getattr(value, "__name__", str(value))))
