"""The flags for what the fusion center keeps and publishes, and for keys."""

from pathlib import Path

from sdr_comac.cli.flags import Flag

SERVICE_FLAGS: list[Flag] = []

SECURITY_FLAGS = [
    Flag("--key-file", "security.key_file", Path, "The network key.", "FILE"),
]
