"""The standard streams, which a caller may have closed or given a narrow encoding."""

import os
import sys


def prepare_streams() -> None:
    """Make both streams safe to write any text to."""
    for descriptor, name in ((1, "stdout"), (2, "stderr")):
        if (stream := getattr(sys, name)) is None:
            # Otherwise the next file to be opened would take the closed stream's place.
            discard_output(descriptor)
            setattr(sys, name, os.fdopen(descriptor, "w", errors="replace"))
        elif hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")


def discard_output(descriptor: int) -> None:
    """Send all that is written to the descriptor nowhere."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    if nowhere != descriptor:
        os.dup2(nowhere, descriptor)
        os.close(nowhere)
