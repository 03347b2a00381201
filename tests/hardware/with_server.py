"""Runs a command beside a SoapySDRServer, in a network namespace that has only loopback.

    with_server.py NAME=VALUE... -- COMMAND...

The variables are the server's. It exits unless it has a system bus on which to look for Avahi, so
it gets an empty one of its own, which also keeps it from announcing itself through the machine's.
"""

import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack

ADDRESS = ("127.0.0.1", 55132)


def main(arguments):
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        sys.exit("this needs a network namespace that has only loopback")
    split = arguments.index("--")
    environment = os.environ | dict(setting.split("=", 1) for setting in arguments[:split])
    with ExitStack() as stack:

        def start(*command, **options):
            process = stack.enter_context(subprocess.Popen(command, **options))
            stack.callback(process.kill)
            return process

        address = f"--address=unix:path={stack.enter_context(tempfile.TemporaryDirectory())}/bus"
        bus = start("dbus-daemon", "--session", address, "--print-address", stdout=subprocess.PIPE)
        environment["DBUS_SYSTEM_BUS_ADDRESS"] = bus.stdout.readline().decode().strip()
        bind = f"--bind={ADDRESS[0]}:{ADDRESS[1]}"
        server = start("SoapySDRServer", bind, env=environment, stdout=subprocess.DEVNULL)
        while server.poll() is None and not listening():
            time.sleep(0.02)
        return subprocess.run(arguments[split + 1 :], check=False, timeout=250).returncode


def listening():
    with socket.socket() as probe:
        return probe.connect_ex(ADDRESS) == 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
