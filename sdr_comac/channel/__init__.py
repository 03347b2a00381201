"""The channel emulator: impairments, clock and ZeroMQ server."""
