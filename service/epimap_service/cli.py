"""The `epimap` command."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from pydantic import ValidationError

from epimap.errors import EpimapError, RequestError
from epimap.reading.faults import fault_of
from epimap.version import __version__
from epimap_service.settings import Settings


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"{text} is not a port; use 0 to 65535")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="epimap", description="Simulate and analyse discrete-time epidemic models."
    )
    parser.add_argument("--version", action="version", version=f"epimap {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    serve = commands.add_parser("serve", help="start the HTTP service")
    serve.add_argument("--host", default="127.0.0.1", help="default: %(default)s")
    serve.add_argument("--port", type=_port, default=8000, help="default: %(default)s")

    run = commands.add_parser("run", help="answer a request from a file, with no server")
    run.add_argument("file", help='JSON with "method", "path" and "body"; - for standard input')
    run.add_argument("--out", type=Path, help="a .json, .csv or .npz file; default: print JSON")
    return parser


def _serve(settings: Settings, host: str, port: int) -> None:
    import uvicorn

    from epimap_service.app import Application, open_service

    app = Application()
    app.state.service = open_service(settings)
    uvicorn.run(app, host=host, port=port, timeout_graceful_shutdown=3)


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        settings = Settings()
        if options.command == "serve":
            _serve(settings, options.host, options.port)
        else:
            from epimap_service.run import run

            run(options.file, options.out)
    except ValidationError as invalid:
        renamed = [e | {"loc": (f"EPIMAP_{e['loc'][0]}".upper(),)} for e in invalid.errors()]
        return _fail([fault_of(Settings, error).detail for error in renamed])
    except RequestError as error:
        return _fail([f"{x.pointer}: {x.detail}".removeprefix(": ") for x in error.faults])
    except BrokenPipeError:
        # The reader has seen enough, as `head` does. Spare Python's own flush the same error.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (EpimapError, OSError) as error:
        return _fail([str(error)])
    except KeyboardInterrupt:
        return 130
    return 0


def _fail(lines: Sequence[str]) -> int:
    for line in lines:
        print(f"epimap: {line}", file=sys.stderr)
    return 2
