"""The `gstar` command. Each subcommand imports what it needs itself, so that `--help` is quick."""

import json
import os
import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, NoReturn, TypeVar

import typer
from pydantic import ValidationError

from gstar.terminal import add_commands
from gstar_core.version import __version__
from gstar_service.settings import ServiceSettings
from gstar_service.supervision.startup import StartError, listen, require_a_usable_redis, warn_of_doubtful_settings
from gstar_service.supervision.temporary_folders import keep_own_temporary_folder
from gstar_worker.logs import start_logging
from gstar_worker.settings import WorkerSettings

SettingsT = TypeVar("SettingsT", bound=WorkerSettings)
Host = Annotated[str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")]
Port = Annotated[int | None, typer.Option(help="The port; 0 takes a free one.", show_default="8000")]
StateDir = Annotated[
    Path | None, typer.Option(help="Where datasets and jobs are kept.", show_default="~/.local/state/gstar")
]
Workers = Annotated[int | None, typer.Option(help="Processes that run jobs.", show_default="one a core, 2 to 8")]
AllowAnonymous = Annotated[
    bool, typer.Option("--allow-anonymous", help="Listen beyond loopback although there are no API keys.")
]

# A traceback with local variables would print keys and data.
app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_server_command = partial(app.command, rich_help_panel="Server")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gstar {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Standard errors, tests and intervals for clustered data. Try:

    gstar report example:schools "score ~ treated + baseline" --cluster school
    """


def _refuse(message: str) -> NoReturn:
    typer.echo(f"gstar: {message}", err=True)
    raise typer.Exit(2)


def _settings(kind: type[SettingsT], **options: Any) -> SettingsT:
    try:
        return kind(**{name: value for name, value in options.items() if value is not None})
    except ValidationError as error:
        # Without the values, which may be secrets.
        fault = error.errors()[0]
        name = f"GSTAR_{str(fault['loc'][0]).upper()}: " if fault["loc"] else ""
        _refuse(name + fault["msg"].removeprefix("Value error, "))


@contextmanager
def _starting(role: str, kind: type[SettingsT], **options: Any) -> Iterator[SettingsT]:
    if os.name != "posix":
        _refuse("the server runs on Linux and macOS; on Windows use WSL or Docker")
    settings = _settings(kind, **options)
    if role != "serve" and settings.redis_url is None:
        _refuse(f"`gstar {role}` needs GSTAR_REDIS_URL; `gstar serve` brings its own Redis")
    start_logging(role, settings.log_level)
    warn_of_doubtful_settings(settings)
    # Read when NumPy loads. Processes, not threads, share the cores.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = "1"
    try:
        require_a_usable_redis(settings)
        keep_own_temporary_folder()
        yield settings
    except StartError as error:
        _refuse(str(error))


@_server_command()
def serve(
    host: Host = None,
    port: Port = None,
    state_dir: StateDir = None,
    workers: Workers = None,
    allow_anonymous: AllowAnonymous = False,
) -> None:
    """Run the API, the workers and, unless GSTAR_REDIS_URL is set, an embedded Redis."""
    options = {"host": host, "port": port, "state_dir": state_dir, "allow_anonymous": allow_anonymous or None}
    with _starting("serve", ServiceSettings, workers=workers, **options) as settings:
        from gstar_service.supervision import supervisor

        supervisor.serve(settings)


@_server_command()
def api(
    host: Host = None,
    port: Port = None,
    state_dir: StateDir = None,
    allow_anonymous: AllowAnonymous = False,
    descriptor: Annotated[int | None, typer.Option("--socket", hidden=True)] = None,
) -> None:
    """Run the API alone, on the Redis of GSTAR_REDIS_URL."""
    options = {"host": host, "port": port, "state_dir": state_dir, "allow_anonymous": allow_anonymous or None}
    with _starting("api", ServiceSettings, **options) as settings:
        listener = listen(settings) if descriptor is None else socket.socket(fileno=descriptor)
        from gstar_service.supervision.api_server import run_api

        run_api(settings, listener)


@_server_command()
def worker(state_dir: StateDir = None, workers: Workers = None) -> None:
    """Run the workers alone, on the Redis of GSTAR_REDIS_URL."""
    with _starting("worker", WorkerSettings, state_dir=state_dir, workers=workers) as settings:
        from gstar_worker.worker import run_worker

        raise typer.Exit(run_worker(settings))


@_server_command()
def health(role: Literal["api", "worker"], state_dir: StateDir = None) -> None:
    """Exit with 0 if that role is alive on this host. For containers' health checks."""
    from gstar_service.supervision import health_probes

    if role == "api":
        alive = health_probes.api_answers(_settings(ServiceSettings, state_dir=state_dir))
    else:
        alive = health_probes.worker_beats(_settings(WorkerSettings, state_dir=state_dir))
    if not alive:
        typer.echo(f"gstar: no {role} answers on this host; use the server's own --state-dir and settings", err=True)
        raise typer.Exit(1)


@_server_command()
def key() -> None:
    """Print a new random API key, for GSTAR_API_KEYS."""
    print(secrets.token_hex(24))


@_server_command()
def openapi() -> None:
    """Print the OpenAPI document."""
    from gstar_service.app import create_app

    print(json.dumps(create_app(ServiceSettings.model_construct()).openapi(), indent=1))


add_commands(app)
