"""Run as a script: sends one message through Apprise, or with none only checks the address.

The request is JSON on stdin, where other users cannot read it. On failure it prints why, in words of its own,
because Apprise's may quote the address.
"""

import io
import json
import logging
import re
import sys


def failure_of(url: str, message: list[str] | None) -> str:
    try:
        import apprise
    except ImportError:
        return "Apprise is missing; this needs the 'alerts' extra: pip install '.[alerts]'"
    logging.basicConfig(stream=(log := io.StringIO()), level=logging.WARNING)
    if (service := apprise.Apprise.instantiate(url)) is None:
        return "Apprise does not understand this address, or lacks a package that it needs"
    if message is None or apprise.Apprise(service).notify(title=message[0], body=message[1]):
        return ""
    status = re.search(r"error=(\d{3})\b", log.getvalue())
    return (
        f"the server answered with status {status[1]}" if status else "the server was not reached, or refused"
    )


if __name__ == "__main__":
    print(failure := failure_of(**json.load(sys.stdin)))
    sys.exit(bool(failure))
