"""The `[security]` table."""

from typing import Annotated

from pydantic import Field

from sdr_comac.config.base import FilePath, Section
from sdr_comac.errors import ConfigError

MIN_KEY_BYTES = 16


class SecuritySpec(Section):
    """Keys, and waivers of them.

    Attributes:
        key_file: The network key. With it, nodes obey only authenticated, fresh beacons.
        max_beacon_age_s: Refuse beacons older than this by the node's clock. Needs clocks in step.
    """

    key_file: FilePath | None = None
    max_beacon_age_s: Annotated[float, Field(gt=0)] | None = None

    def network_key(self) -> bytes | None:
        """Read the network key, if there is one."""
        if self.key_file is None:
            return None
        try:
            key = self.key_file.read_bytes().strip()
        except OSError as error:
            raise ConfigError(f"{self.key_file}: cannot read the key: {error.strerror}") from None
        if len(key) < MIN_KEY_BYTES:
            raise ConfigError(f"{self.key_file}: a key needs {MIN_KEY_BYTES} bytes or more")
        return key
