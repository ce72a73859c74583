"""The public interface as plain data. Each release keeps a copy of its documented part under tests/data."""

import argparse
import dataclasses
import inspect

import irsbench as ib
from irsbench import circle, local, scenarios
from irsbench.cli import build_parser
from irsbench.methods.lookup import registered


def parameters(function):
    """[name, kind, default] for each parameter; None for an attribute or a class with no signature."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[p.name, p.kind.name, default_of(p)] for p in found]


def default_of(parameter):
    if parameter.default is parameter.empty:
        return None
    return "a function" if inspect.isfunction(parameter.default) else repr(parameter.default)


def names():
    public = {name: getattr(ib, name) for name in ib.__all__}
    public |= {f"scenarios.{name}": getattr(scenarios, name) for name in scenarios.__all__}
    public |= {f"local.{name}": getattr(local, name) for name in local.__all__}
    public |= {
        f"circle.{name}": value
        for name, value in vars(circle).items()
        if getattr(value, "__module__", "") == circle.__name__
    }
    for owner, kind in list(public.items()):
        if inspect.isclass(kind) and not issubclass(kind, Exception):
            public |= {f"{owner}.{name}": getattr(kind, name) for name in dir(kind) if name[0] != "_"}
    public |= {f"scenario {name}": kind for name, kind in scenarios.SCENARIOS.items()}
    public |= {f"method {name}": ib.get_method(name) for name in registered()}
    return {name: parameters(value) for name, value in public.items()}


def flags():
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{command} {flag}": [type(action).__name__, action.nargs, repr(action.default)]
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or ["ARGUMENT"]
    }


def describe():
    fields = [field.name for field in dataclasses.fields(ib.Certificate)]
    return {"names": names(), "flags": flags(), "Certificate": fields}
