"""Arguments and the terminal, nothing else. The numerical libraries load only once a command runs."""

import sys

from epiplan.cli.commands import app
from epiplan.cli.options import EXIT_BAD_INPUT
from epiplan.errors import InputError


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a console's code page may lack Arabic
    try:
        app()
    except (InputError, MemoryError) as error:
        from epiplan.cli.terminal import complain

        complain(str(error) if isinstance(error, InputError) else "Out of memory. Use fewer steps, regions or draws.")
        sys.exit(EXIT_BAD_INPUT)
