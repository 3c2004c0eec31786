"""The subcommands, with their options and their steps."""

from collections.abc import Sequence

import click

from sumwise import _core
from sumwise.cli._commands.estimate import estimate
from sumwise.cli._commands.merge import merge
from sumwise.cli._errors import Failure, Interrupted, Misuse


@click.group(
    commands=[estimate, merge],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(_core.__version__, message="sumwise %(version)s")
def _sumwise() -> None:
    """A smaller Monte Carlo error from the same draws, with an error bar that can be trusted."""


def run(args: Sequence[str] | None) -> int:
    """Runs the command. Every error becomes a `Failure`."""
    try:
        # On Windows click would take a pattern of columns for one of files.
        status = _sumwise.main(args, "sumwise", standalone_mode=False, windows_expand_args=False)
        return int(status or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return Misuse.status
    except click.UsageError as error:
        raise Misuse(" ".join(error.format_message().split())) from None
    except click.Abort:
        raise Interrupted("interrupted") from None
    except (ValueError, OSError) as error:
        raise Failure(str(error)) from None
