"""Becomes another user, and prints what that user can do with a daemon.

Its arguments are the user's number, a group's number, and the daemon's two endpoints.
"""

import json
import os
import sys

import numpy as np

from v2ihil import REPORT, Config, NoAnswerError, RadioClient, Subscriber

user, group = map(int, sys.argv[1:3])
# All is loaded first, since that user may have no right to read this Python's files.
config = Config().updated(daemon={"soundings": sys.argv[3], "decisions": sys.argv[4]})
os.setgroups([group])
os.setgid(user)
os.setuid(user)
os.environ["XDG_RUNTIME_DIR"] = f"/run/user/{user}"

with Subscriber(config) as subscriber:
    listens = subscriber.receive(2) is not None
try:
    with RadioClient(config, timeout_s=2, observer=True) as client:
        report = np.zeros(1, REPORT)
        report["vehicle"] = 7
        steers = bool(client.report(report).decisions["vehicle"] == 7)
except NoAnswerError:
    steers = False
print(json.dumps({"listens": listens, "steers": steers}))
