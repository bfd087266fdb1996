"""The entry point: finds the command that was asked for, runs it, and turns errors into messages.

A command is a plain function with Typer's annotations. Its module imports numerical libraries inside the function,
because `--help` imports every command. A parameter typed as a dataclass of `pvinet.options.flag` fields becomes those
flags.
"""

import atexit
import dataclasses
import functools
import gc
import inspect
import os
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Annotated, Any, get_type_hints

import typer

from pvinet.errors import PvinetError, explain_os_error
from pvinet.io.quantities import parse_tube, parse_weight
from pvinet.resources import VERSION

ABOUT = """Find breaths, patient-ventilator interactions and alarms in ventilator waveforms.

Start with `pvinet example`, or in the browser with `pvinet open FOLDER`. Research software, not a medical device."""

_OWN_COMMANDS = ("example", "score", "info", "evaluate", "labels", "audit", "hfov", "fot", "emg", "variability")
# A flag with one of these placeholders takes a decimal comma and a unit.
_PARSERS = {"KG": parse_weight, "MM": parse_tube}


def main() -> None:
    """Run the command line."""
    # Libraries make many objects that live to the end. Searching them for garbage takes a tenth of a short run.
    gc.set_threshold(300_000)
    atexit.register(gc.freeze)
    wanted = sys.argv[1] if len(sys.argv) > 1 else ""
    if wanted in _OWN_COMMANDS:
        # Their matrices are tiny, and NumPy's idle threads would spin on the other cores for another tenth.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        build_app(wanted)(prog_name="pvinet")
    except PvinetError as error:
        _fail(str(error))
    except OSError as error:
        _fail(explain_os_error(error))
    finally:
        if "pvinet.pipeline.offline" in sys.modules:
            import_module("pvinet.pipeline.precompile").compile_in_background()


def build_app(wanted: str = "") -> typer.Typer:
    """The application, with only the wanted command in it if there is one of that name."""
    commands = {name: f"pvinet.cli.{name}:{name}" for name in _OWN_COMMANDS}
    if wanted not in commands:
        from importlib.metadata import entry_points

        commands |= {entry.name: entry.value for entry in entry_points(group="pvinet.commands")}
    app = typer.Typer(rich_markup_mode=None, add_completion=False, pretty_exceptions_enable=False)
    app.callback(help=ABOUT, invoke_without_command=True)(_overview)
    for name in [wanted] if wanted in commands else commands:
        module, function = commands[name].split(":")
        command = getattr(import_module(module), function)
        if wanted == "--help":  # the overview shows no command's flags, and making them all takes a while
            app.command(name, help=command.__doc__)(lambda: None)
        else:
            app.command(name)(_with_flags(command))
    return app


def _overview(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False,
) -> None:
    if version or context.invoked_subcommand is None:
        typer.echo(f"pvinet {VERSION}" if version else context.get_help())
        raise typer.Exit


def _fail(message: str) -> None:
    typer.echo(f"Error: {message}", err=True)
    sys.exit(2)


def _for_flag(parse: Callable[[str], float | None]) -> Callable[[object], float | None]:
    """Typer would replace the parser's own message."""

    def number(text: object) -> float | None:
        try:
            return parse(str(text))
        except PvinetError as error:
            raise typer.BadParameter(str(error)) from None

    return number


def _with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace each dataclass parameter of a command by the flags of its fields."""
    groups: dict[str, Any] = {}
    parameters, flags = [], []
    for parameter in inspect.signature(command, eval_str=True).parameters.values():
        if not dataclasses.is_dataclass(parameter.annotation):
            parameters.append(parameter)
            continue
        groups[parameter.name] = parameter.annotation
        types = get_type_hints(parameter.annotation)
        for field in dataclasses.fields(parameter.annotation):
            option = typer.Option(
                field.metadata["flag"], metavar=field.metadata["metavar"], help=field.metadata["help"]
            )
            annotation = Annotated[types[field.name], option]  # type: ignore[name-defined,valid-type]
            flags.append(
                inspect.Parameter(field.name, parameter.KEYWORD_ONLY, default=field.default, annotation=annotation)
            )

    for parameter in [*parameters, *flags]:
        for option in getattr(parameter.annotation, "__metadata__", ()):
            if option.metavar in _PARSERS:
                option.parser = _for_flag(_PARSERS[option.metavar])

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        for name, group in groups.items():
            arguments[name] = group(**{field.name: arguments.pop(field.name) for field in dataclasses.fields(group)})
        command(**arguments)

    run.__signature__ = inspect.Signature([*parameters, *flags])  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in [*parameters, *flags]}
    return run
