"""A program that sends one alert through Apprise, so that an attempt can be ended and its output thrown away.

It reads a line with the URL and a line with the alert, both as JSON, since any user can read a program's arguments.
"""

import json
import sys

_KINDS = {"held": "warning", "withdrawn": "warning", "failed": "failure", "stale": "failure", "recovered": "success"}


def main() -> int:
    import apprise

    url, alert = map(json.loads, sys.stdin.buffer)
    sender = apprise.Apprise()
    sender.add(apprise.Apprise.instantiate(url) or [])
    lines = [alert["text"], *map(alert.get, ("problem", "report", "approve")), *alert["links"].values(), alert["id"]]
    kind = apprise.NotifyType(_KINDS.get(alert["event"], "info"))
    sent = sender.notify("\n".join(filter(None, lines)), alert["title"], kind, apprise.NotifyFormat.TEXT)
    return 0 if sent else 1


if __name__ == "__main__":
    sys.exit(main())
