"""The entry point of the Dataflow Flex Template.

Google's launcher runs this file with each parameter as `--name=value`, and adds Beam's options.
"""

from __future__ import annotations

import shlex
import sys
from collections.abc import Sequence

from subsieve.errors import UsageError
from subsieve.pipelines.cli import app as cli

OWN_PARAMETERS = ("job_file", "date", "select")


def command_line(arguments: Sequence[str]) -> list[str]:
    """Turn the launcher's arguments into those of `subsieve`. Its Beam options go last, and win."""
    own: dict[str, str] = {}
    beam_args = []
    for argument in arguments:
        flag, _, value = argument.partition("=")
        if flag.startswith("--") and flag[2:] in OWN_PARAMETERS:
            own[flag[2:]] = value.strip()  # A form may send a blank field.
        else:
            beam_args.append(argument)
    job_file, date, select = (own.get(name) for name in OWN_PARAMETERS)
    if bool(job_file) == bool(select):
        raise UsageError("Give the template either job_file or select.")
    if job_file:
        return ["run", job_file, *([f"--date={date}"] if date else []), *beam_args]
    if date:
        raise UsageError("date fills the placeholders of a job file, so it needs job_file.")
    try:
        return ["select", *shlex.split(select or ""), *beam_args]
    except ValueError as error:
        raise UsageError(f"Cannot split select into arguments: {error}.") from error


def main(arguments: Sequence[str]) -> None:
    """Build the job. The status is that of the command line."""
    try:
        line = command_line(arguments)
    except UsageError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    cli.main(line)


if __name__ == "__main__":
    cli.set_up_process()
    main(sys.argv[1:])
