"""In a new network namespace: `with_server.py NAME=VALUE... -- COMMAND...` beside SoapySDRServer."""

import os
import socket
import subprocess
import sys
import time

ADDRESS = ("127.0.0.1", 55132)


def main(arguments):
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        sys.exit("this needs a network namespace that has only loopback")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    split = arguments.index("--")
    environment = os.environ | dict(setting.split("=", 1) for setting in arguments[:split])
    command = ["SoapySDRServer", f"--bind={ADDRESS[0]}:{ADDRESS[1]}"]
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as server:
        try:
            while server.poll() is None and not listening():
                time.sleep(0.02)
            return subprocess.run(arguments[split + 1 :], check=False, timeout=250).returncode
        finally:
            server.kill()


def listening():
    with socket.socket() as probe:
        return probe.connect_ex(ADDRESS) == 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
