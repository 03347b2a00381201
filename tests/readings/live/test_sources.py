"""Each live source, against the real thing."""

import contextlib
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from sdr_comac.errors import ComacError
from sdr_comac.readings import live, open_source
from sdr_comac.readings.live import latest
from sdr_comac.readings.spec import SourceSpec
from tests.mosquitto import broker, require  # noqa: F401

ONE_WIRE = "72 01 4b 46 7f ff 0e 10 57 : crc=57 {}\n72 01 4b 46 7f ff 0e 10 57 t={}\n"
ECHO = """
import sys, time
from sdr_comac.readings.spec import SourceSpec
from sdr_comac.readings import open_source

source, last = open_source(SourceSpec.model_validate_json(sys.argv[1])), None
while True:
    if (reading := source.read(0)) != last:
        print(last := reading, flush=True)
    time.sleep(0.005)
"""


def until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)


def shows(source, reading):
    until(lambda: source.read(0) == reading)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def sensor():
    with contextlib.ExitStack() as stack:

        def sensor(**keys):
            spec = SourceSpec(**{"poll_s": 0.01, "max_age_s": 100} | keys)
            return stack.enter_context(contextlib.closing(open_source(spec)))

        yield sensor


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(latest, "_START_WAIT_S", 0.0)
    monkeypatch.setattr(latest, "_STOP_WAIT_S", 0.1)


@contextlib.contextmanager
def node_process(**keys):
    """A process that prints its source's reading whenever that changes."""
    command = [sys.executable, "-c", ECHO, SourceSpec(**keys).model_dump_json()]
    with subprocess.Popen(command, stdin=-1, stdout=-1, text=True, bufsize=1) as process:
        try:
            yield process
        finally:
            process.kill()


def test_standard_input():
    with node_process(stdin=True, scale=2, max_age_s=100) as node:
        for line, reading in [("21.5", "43.0"), ("NA", "None"), ("oops\n3,5", "7.0")]:
            print(line, file=node.stdin)
            assert node.stdout.readline().strip() == reading
        node.stdin.write("4")
        node.stdin.close()
        assert node.stdout.readline().strip() == "8.0"


def test_a_growing_file(sensor, tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("time,rh,temp\n" + "10:00,50,1.5\n" * 20_000 + "10:01,50,2.5\n10:02,50,3")
    source = sensor(follow=path, field="temp")
    shows(source, 2.5)  # not the unfinished 3
    with path.open("a") as file:
        file.write("3.5\n")
    shows(source, 33.5)
    path.rename(tmp_path / "log.1")
    path.write_text("temp,rh\n4.5,50\n")
    shows(source, 4.5)
    path.write_text("rh,temp\n50,5.5\n")  # written anew, to the same length
    shows(source, 5.5)


def test_a_file_that_appears_later_in_utf_16(sensor, tmp_path):
    source = sensor(follow=tmp_path / "log.txt")
    assert source.read(0) is None
    (tmp_path / "log.txt").write_bytes("21,5\r\n".encode("utf-16"))
    shows(source, 21.5)


def test_old_lines_are_stale_and_new_ones_become_so(sensor, tmp_path):
    path = tmp_path / "log.txt"
    path.write_text("1\n")
    os.utime(path, (0, 0))
    assert sensor(follow=path).read(0) is None
    source = sensor(follow=path, max_age_s=0.3)

    def write_and_see():
        with path.open("a") as file:
            file.write("2\n")
        return source.read(0) == 2

    until(write_and_see)
    shows(source, None)


def test_one_wire(sensor, tmp_path):
    path = tmp_path / "w1_slave"
    path.write_text(ONE_WIRE.format("YES", 23125))
    source = sensor(sysfs=path, scale=0.001, offset=-0.125)
    for failure in (ONE_WIRE.format("NO", 23125), ONE_WIRE.format("YES", 85000), None):
        path.write_text(ONE_WIRE.format("YES", 23125))
        shows(source, 23.0)
        path.write_text(failure) if failure else path.unlink()
        shows(source, None)


@pytest.mark.skipif(sys.platform != "linux", reason="needs the kernel's own files")
def test_a_kernel_file_is_read_afresh(sensor):
    source = sensor(sysfs="/proc/uptime", field=1)
    until(lambda: source.read(0) is not None)
    first = source.read(0)
    until(lambda: source.read(0) > first)


def test_a_read_stuck_in_the_kernel_holds_nothing_up(sensor, impatient, tmp_path):
    os.mkfifo(tmp_path / "stuck")
    source = sensor(sysfs=tmp_path / "stuck")
    assert source.read(0) is None
    (tmp_path / "stuck").write_text("5")  # once; the next read never returns
    shows(source, 5)
    source.close()
    os.close(os.open(tmp_path / "stuck", os.O_RDWR))


def test_a_command_is_run_again_and_its_failure_is_missing(sensor, tmp_path, caplog):
    path = tmp_path / "a value; $HOME"
    path.write_text("21.5")
    source = sensor(command=f"cat '{path}'")
    shows(source, 21.5)
    path.unlink()
    shows(source, None)
    until(lambda: "exited with status 1" in caplog.text)
    path.write_text("22.5\n")
    shows(source, 22.5)


def test_a_hung_command_is_killed_with_its_children_and_restarted(sensor, monkeypatch):
    monkeypatch.setattr(live, "_MIN_PATIENCE_S", 0.0)
    source = sensor(command=["sh", "-c", "sleep 1000 & echo $!; wait"], max_age_s=0.2)
    children = set()
    until(lambda: children.add(source.read(0)) or len(children - {None}) == 2)
    source.close()
    until(lambda: all(is_gone(int(pid)) for pid in children - {None}))


def test_a_command_does_not_outlive_a_killed_node():
    with node_process(command=["sh", "-c", "sleep 1000 & echo $!; wait"]) as node:
        child = int(float(node.stdout.readline()))
        assert not is_gone(child)
    until(lambda: is_gone(child))


def test_a_callable(sensor, tmp_path, caplog):
    (tmp_path / "mine.py").write_text(
        "import pathlib, numpy\n"
        "def read():\n"
        "    print(99)\n"
        "    return numpy.loadtxt(pathlib.Path(__file__).with_name('value'))\n"
    )
    (tmp_path / "value").write_text("1.5")
    source = sensor(python=f"{tmp_path}/mine.py:read", scale=2)
    shows(source, 3.0)
    (tmp_path / "value").unlink()
    shows(source, None)
    (tmp_path / "value").write_text("1 2 3")
    until(lambda: np.array_equal(source.read(0), [2, 4, 6]))


def test_a_callable_that_holds_the_interpreter_stalls_only_itself(sensor, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import ctypes, os\n"
        "pids = [os.getpid()]\n"
        "read = lambda: pids.pop() if pids else ctypes.PyDLL(None).sleep(1000)\n"
    )
    source = sensor(python=f"{tmp_path}/mine.py:read")
    until(lambda: source.read(0) is not None)
    pid = int(source.read(0))
    assert pid != os.getpid()
    source.close()
    until(lambda: is_gone(pid))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"python": "math:pi"}, "not callable"),
        ({"python": "math:nothing"}, "has no 'nothing'"),
        ({"command": "no-such-sensor --now"}, "'no-such-sensor' is not a program"),
        ({"sysfs": "no/such/file"}, "no such file"),
        ({"follow": "no/such/file"}, "no such file or folder"),
        ({"follow": "."}, "a folder"),
        ({"mqtt": "mqtt://127.0.0.1/a/#/b"}, "whole topic levels"),
    ],
)
def test_a_source_that_cannot_work_is_refused(sensor, monkeypatch, keys, message):
    monkeypatch.setattr(latest, "_START_WAIT_S", 30.0)
    with pytest.raises(ComacError, match=message):
        sensor(**keys)


def hears(source, broker, payload, reading, *options):  # noqa: F811
    until(lambda: broker.publish("lab/7/air", payload, *options) or source.read(0) == reading)


def test_mqtt_ignores_retained_messages_and_outlasts_the_broker(sensor, broker, caplog):  # noqa: F811
    broker.publish("lab/7/air", '{"t": 1}', "--retain")
    source = sensor(mqtt=broker.url("lab/+/air"), field="t")
    until(lambda: "retained" in caplog.text)
    assert source.read(0) is None
    hears(source, broker, '{"t": 21.5, "rh": 40}', 21.5)
    broker.stop()
    broker.start()
    hears(source, broker, '{"t": 22.5}', 22.5)
    source.close()
    until(lambda: not any("paho" in thread.name for thread in threading.enumerate()))


def test_the_first_round_waits_for_an_mqtt_message(sensor, broker, monkeypatch):  # noqa: F811
    monkeypatch.setattr(latest, "_START_WAIT_S", 30.0)
    with ThreadPoolExecutor() as pool:
        first = pool.submit(lambda: sensor(mqtt=broker.url("lab/+/air")).read(0))
        time.sleep(0.3)  # in which the subscription alone must not end the wait
        until(lambda: broker.publish("lab/7/air", "21.5") or first.done())
    assert first.result() == 21.5


def test_mqtt_with_a_password(sensor, broker, tmp_path, monkeypatch, caplog):  # noqa: F811
    passwords = tmp_path / "passwords"
    subprocess.run([require("mosquitto_passwd"), "-c", "-b", passwords, "lab", "right"], check=True)
    broker.stop()
    broker.start(f"password_file {passwords}")
    sensor(mqtt=broker.url("lab/#").replace("//", "//lab:wrong@"))
    until(lambda: "refused" in caplog.text)
    assert "wrong" not in caplog.text
    monkeypatch.setenv("COMAC_MQTT_PASSWORD", "right")
    source = sensor(mqtt=broker.url("lab/#").replace("//", "//lab@"))
    hears(source, broker, "5", 5, "-u", "lab", "-P", "right")


def test_mqtt_without_its_extra(sensor, monkeypatch):
    monkeypatch.setitem(sys.modules, "paho.mqtt.client", None)
    with pytest.raises(ComacError, match=r"sdr-comac\[mqtt\]"):
        sensor(mqtt="mqtt://127.0.0.1/topic")
