"""The flags for what the fusion center keeps and publishes, and for keys."""

from pathlib import Path

from sdr_comac.cli.flags import Flag

SERVICE_FLAGS = [
    Flag("--store", "service.store", Path, "Keep results and calibration in SQLite.", "FILE"),
    Flag("--retention-days", "service.retention_days", float, "Delete older results.", "DAYS"),
    Flag("--http", "service.http", str, "Serve the live page, API and metrics.", "HOST:PORT"),
    Flag("--pub", "service.pub", str, "Publish results on ZeroMQ.", "tcp://HOST:PORT"),
    Flag("--mqtt", "service.mqtt", str, "Publish results to a broker.", "mqtt://HOST/TOPIC"),
    Flag("--record", "service.record", Path, "Record the received samples as SigMF.", "BASE"),
    Flag("--record-max-mb", "service.record_max_mb", float, "Stop recording at: 1000.", "MB"),
    Flag("--min-beacon-counter", "service.min_beacon_counter", int, "If a node asks.", "N"),
    Flag("--token-file", "security.token_file", Path, "The token that HTTP asks for.", "FILE"),
    Flag("--mqtt-password-file", "security.mqtt_password_file", Path, "For --mqtt.", "FILE"),
    Flag("--insecure-http", "security.insecure_http", bool, "No token beyond loopback."),
]

SECURITY_FLAGS = [
    Flag("--key-file", "security.key_file", Path, "The network key, from `comac keygen`.", "FILE"),
    Flag("--insecure-zmq", "security.insecure_zmq", bool, "No CURVE beyond loopback."),
]
