"""A real MQTT broker on loopback. Use it with `from tests.mosquitto import broker`."""

import os
import shutil
import socket
import subprocess
import time

import pytest

HOST = "127.0.0.1"


def require(tool):
    """The path of a tool. Without it the test is skipped, or fails if CI is set."""
    path = shutil.which(tool, path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{tool} is not installed")
    return path


class Broker:
    """A mosquitto process that can be stopped, and started again on the same port."""

    host = HOST

    def __init__(self, folder):
        self.folder = folder
        self.process = None
        with socket.create_server((HOST, 0)) as probe:
            self.port = probe.getsockname()[1]

    def url(self, topic):
        return f"mqtt://{HOST}:{self.port}/{topic}"

    def start(self, settings="allow_anonymous true"):
        config, log = self.folder / "mosquitto.conf", self.folder / "mosquitto.log"
        # As root, mosquitto would become a user that cannot read the test's folder.
        user = "user root\n" if os.geteuid() == 0 else ""
        config.write_text(f"{user}listener {self.port} {HOST}\n{settings}\n")
        with log.open("w") as output:
            self.process = subprocess.Popen(
                [require("mosquitto"), "-c", config], stdout=output, stderr=output
            )
        deadline = time.monotonic() + 30
        while " running" not in log.read_text():
            assert self.process.poll() is None, log.read_text()
            assert time.monotonic() < deadline, "mosquitto did not start"
            time.sleep(0.01)

    def stop(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()
            self.process = None

    def publish(self, topic, payload, *options):
        command = [require("mosquitto_pub"), "-h", HOST, "-p", str(self.port), "-q", "1"]
        subprocess.run([*command, "-t", topic, "-m", payload, *options], check=True, timeout=30)


@pytest.fixture
def broker(tmp_path):
    """A running broker that lets anyone in."""
    broker = Broker(tmp_path)
    try:
        broker.start()
        yield broker
    finally:
        broker.stop()
