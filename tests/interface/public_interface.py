"""All that a program written against this release can rely on.

At a release, run this file and add what it prints to tests/stored/public-interface.json.
"""

import dataclasses
import inspect
import json

import typer

import fhmm_idm
from fhmm_idm.cli import app
from fhmm_service.v1.regime_service_pb2 import DESCRIPTOR

MADE_BY_THE_PRODUCT = {"Attachment", "Client", "Server", "Stream", "StudyResults"}


def arguments(name, function):
    """An argument that can be given by position is listed with it."""
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        where = "" if argument.kind == argument.KEYWORD_ONLY else f"{place}: "
        yield f"{name}({where}{argument.name}{'=' * (argument.default is not argument.empty)})"


def python_names():
    public = {name: getattr(fhmm_idm, name) for name in fhmm_idm.__all__}
    public |= {f"figures.{n}": getattr(fhmm_idm.figures, n) for n in fhmm_idm.figures.__all__}
    for name, thing in public.items():
        yield name
        if inspect.isfunction(thing):
            yield from arguments(name, thing)
        elif inspect.isclass(thing) and issubclass(thing, Exception):
            yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:-2])
        elif inspect.isclass(thing):
            yield from arguments(name, thing) if name not in MADE_BY_THE_PRODUCT else ()
            fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
            for member in {*dir(thing), *(field.name for field in fields)}:
                if not member.startswith("_"):
                    yield f"{name}.{member}"
                    if inspect.isfunction(method := getattr(thing, member, None)):
                        yield from arguments(f"{name}.{member}", method)


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            yield from (f"fhmm-idm {name} {flag}" for flag in option.opts + option.secondary_opts)


def contract():
    for message in DESCRIPTOR.message_types_by_name.values():
        yield from (f"{f.full_name} = {f.number}, type {f.type}" for f in message.fields)
    for choices in DESCRIPTOR.enum_types_by_name.values():
        yield from (f"{choices.full_name}.{v.name} = {v.number}" for v in choices.values)
    for service in DESCRIPTOR.services_by_name.values():
        yield from (method.full_name for method in service.methods)


def public_interface():
    return {*python_names(), *flags(), *contract()}


if __name__ == "__main__":
    print(json.dumps(sorted(public_interface()), indent=0))
