"""The errors that a user can cause. The command prints them without a traceback."""


class ComacError(Exception):
    """Bad input or a failed resource. The message names the cause."""


class ConfigError(ComacError):
    """A flowgraph, flag or argument is misspelt or impossible."""


class RadioError(ComacError):
    """A radio cannot be opened, or was lost. Opening it again may help."""
