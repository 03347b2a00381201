import json
import stat
from contextlib import closing
from unittest import mock

import pytest
import zmq

from sdr_comac.cli.main import main
from sdr_comac.common.security import SecuritySpec
from sdr_comac.errors import ConfigError
from sdr_comac.radio import sockets
from sdr_comac.radio.sockets import dial, key_pair, listen
from sdr_comac.service.publishers import ZmqPublisher
from tests.service.harness import wait_for


@pytest.fixture
def keys(tmp_path):
    assert main(["keygen", str(tmp_path / "keys")]) == 0
    return tmp_path / "keys"


@pytest.fixture
def context():
    """A context whose sockets are closed at the end."""
    context, made = zmq.Context(), []

    def socket(kind):
        made.append(context.socket(kind))
        return made[-1]

    yield socket
    for each in made:
        each.close(linger=0)
    context.term()


@pytest.fixture
def far(monkeypatch):
    """Loopback counts as beyond loopback, so that CURVE is tested without leaving the machine."""
    monkeypatch.setattr(sockets, "is_loopback", lambda _: False)


def test_keygen_makes_private_files_and_overwrites_none(keys, capsys):
    before = {path.name: path.read_text() for path in keys.iterdir()}
    assert before.keys() == {"network.key", "http.token", "subscriber.json"}
    assert {stat.S_IMODE(path.stat().st_mode) for path in keys.iterdir()} == {0o600}
    assert before["network.key"].strip() not in before["subscriber.json"]
    (keys / "subscriber.json").unlink()
    assert main(["keygen", str(keys)]) == 0
    assert {path.name: path.read_text() for path in keys.iterdir()} == before
    (keys / "network.key").unlink()
    assert main(["keygen", str(keys)]) == 2
    assert (keys / "network.key").read_text() != before["network.key"]
    said = "".join(capsys.readouterr())
    assert "another network key" in said
    assert before["network.key"].strip() not in said


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_key_is_the_same_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "key").write_text("0123456789abcdef\r\n", encoding=encoding)
    assert SecuritySpec(key_file=tmp_path / "key").network_key() == b"0123456789abcdef"


@pytest.mark.parametrize(("size", "message"), [(15, "16 bytes or more"), (5000, "at most")])
def test_a_key_of_the_wrong_size_is_refused(tmp_path, size, message):
    (tmp_path / "key").write_text("k" * size)
    with pytest.raises(ConfigError, match=message):
        SecuritySpec(key_file=tmp_path / "key").network_key()


@pytest.mark.parametrize("attach", [listen, dial])
@pytest.mark.parametrize(
    ("endpoint", "message"),
    [
        *((f"tcp://{host}:1", "CURVE") for host in ("*", "0.0.0.0", "[::]", "127.example.org")),
        *((each, "form") for each in ("tcp://127.0.0.1:0;192.0.2.1:1", "udp://127.0.0.1:1")),
        *((each, "form") for each in ("tcp://127.0.0.1:65536", "127.0.0.1:1", "")),
    ],
)
def test_an_endpoint_is_refused_before_the_socket_is_touched(attach, endpoint, message):
    socket = mock.Mock()
    with pytest.raises(ConfigError, match=message):
        attach(socket, endpoint, SecuritySpec())
    assert not socket.mock_calls


@pytest.mark.parametrize("waived", [False, True])
def test_loopback_and_waived_endpoints_are_plain_even_with_a_key(keys, context, request, waived):
    if waived:
        request.getfixturevalue("far")
    security = SecuritySpec(key_file=keys / "network.key", insecure_zmq=waived)
    server, client = context(zmq.PULL), context(zmq.PUSH)
    client.connect(listen(server, "tcp://localhost:*", security))
    client.send(b"plain")
    assert server.poll(60_000)


def curve_client(socket, server_key, public_key, secret_key):
    socket.curve_serverkey, socket.curve_publickey = server_key, public_key
    socket.curve_secretkey = secret_key
    return socket


def is_turned_away(client, endpoint):
    with client.get_monitor_socket(
        zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
    ) as events:
        client.connect(endpoint)
        assert events.poll(60_000)
        event = int.from_bytes(events.recv_multipart()[0][:2], "little")
        client.disable_monitor()
    return event == zmq.EVENT_DISCONNECTED


def test_the_emulator_lets_in_only_holders_of_the_network_key(keys, context, far):
    security = SecuritySpec(key_file=keys / "network.key")
    server, member, key = context(zmq.PULL), context(zmq.PUSH), security.network_key()
    endpoint = listen(server, "tcp://127.0.0.1:*", security)
    server_key = key_pair(key, "emulator", "server").public
    assert is_turned_away(context(zmq.PUSH), endpoint)
    # The server's public key is no secret, and a subscriber's keys are not a radio's.
    for pair in (zmq.curve_keypair(), key_pair(key, "results", "client")):
        assert is_turned_away(curve_client(context(zmq.PUSH), server_key, *pair), endpoint)
    dial(member, endpoint, security)
    member.send(b"member")
    assert server.poll(60_000)
    assert server.recv() == b"member"


def test_a_subscriber_needs_its_own_file_and_nothing_else(keys, context, far):
    own = {k: v.encode() for k, v in json.loads((keys / "subscriber.json").read_text()).items()}
    security = SecuritySpec(key_file=keys / "network.key")
    with closing(ZmqPublisher("tcp://127.0.0.1:*", security)) as publisher:
        stranger = curve_client(context(zmq.SUB), own["server_key"], *zmq.curve_keypair())
        assert is_turned_away(stranger, publisher.endpoint)
        subscriber = curve_client(context(zmq.SUB), **own)
        subscriber.subscribe(b"")
        assert not is_turned_away(subscriber, publisher.endpoint)
        wait_for(lambda: publisher.send("{}") or subscriber.poll(20))
        assert subscriber.recv_json() == {}
