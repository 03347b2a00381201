"""Puts the parts together into processes, and adds the truth in emulation."""
