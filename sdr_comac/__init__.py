"""Computing over the air on software-defined radios."""

__version__ = "0.1.0"
