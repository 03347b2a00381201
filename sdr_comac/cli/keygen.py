"""`comac keygen`: a network's secrets."""

import json
import os
import secrets
import sys
from pathlib import Path
from typing import Annotated

import typer

from sdr_comac.errors import ComacError


def command(
    folder: Annotated[Path, typer.Argument(metavar="[FOLDER]", help="Made if needed.")] = Path(
        "keys"
    ),
) -> None:
    """Make a network key, an HTTP token and the subscribers' keys. No file is overwritten."""
    from sdr_comac.common.security import SecuritySpec
    from sdr_comac.radio.sockets import key_pair

    key_file = folder / "network.key"
    _create(key_file, secrets.token_hex(32), "for --key-file, on every node and the fusion center")
    _create(folder / "http.token", secrets.token_hex(24), "for --token-file, and HTTP clients")
    key = SecuritySpec(key_file=key_file).network_key()
    assert key is not None
    client = key_pair(key, "results", "client")
    subscriber = {
        "server_key": key_pair(key, "results", "server").public.decode(),
        "public_key": client.public.decode(),
        "secret_key": client.secret.decode(),
    }
    path, text = folder / "subscriber.json", json.dumps(subscriber, indent=1)
    if not _create(path, text, "for consumers of --pub") and not _holds(path, text):
        raise ComacError(f"{path} belongs to another network key; remove it, and run this again")


def _create(path: Path, text: str, use: str) -> bool:
    """Write a file that only its owner can read, and say whether it is new."""
    kept = path.is_file()
    try:
        if not kept:
            path.parent.mkdir(0o700, parents=True, exist_ok=True)
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(text + "\n")
    except OSError as error:
        raise ComacError(f"{path}: cannot be written: {error.strerror}") from None
    print(f"{'kept' if kept else 'made'} {path}: {use}", file=sys.stderr)
    return not kept


def _holds(path: Path, text: str) -> bool:
    from sdr_comac.common.textfile import read_text

    return read_text(path, 4096).split() == text.split()
