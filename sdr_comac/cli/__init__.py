"""The comac command, one module a subcommand."""
