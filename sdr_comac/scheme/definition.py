"""A function's definition as a beacon carries it, and the scheme that a node makes from that.

A definition is a line of words: scheme, function, the range's two ends, then any parameters, as in
`balanced norm -55 130 q=16`, and last any options of the scheme. A user's code is never named. It
stands as `@` and a fingerprint, by which a node picks among the code that its operator gave it.
"""

import hashlib
import inspect
import json
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from sdr_comac.errors import ComacError
from sdr_comac.scheme.aggregate import MAX_BINS, PARAMETERS, Aggregate, built_in
from sdr_comac.scheme.base import Medium, Scheme
from sdr_comac.scheme.catalog import SCHEMES
from sdr_comac.scheme.functions import Function, pre_at
from sdr_comac.scheme.options import PREFIX, make_with_options, options_in
from sdr_comac.scheme.tdma import TdmaScheme
from sdr_comac.scheme.vectors.base import OfdmScheme

FINGERPRINT_POINTS, FINGERPRINT_BITS = 4097, 20
"""φ is compared at so many readings, to so many bits: fewer than any two libraries agree to."""
_NOT_SENT = ("weights", "floor")
"""An invitation brings a node's weight, and a floor is the range's low end."""


@lru_cache(maxsize=64)
def function_fingerprint(function: Function, domain: tuple[float, float]) -> str:
    """Hash what φ computes over the range. ψ runs only in the fusion center."""
    mantissas, exponents = np.frexp(
        [pre_at(function, x) for x in np.linspace(*domain, FINGERPRINT_POINTS)]
    )
    rounded = np.ldexp(np.round(mantissas * 2**FINGERPRINT_BITS), exponents) + 0.0
    return _fingerprint(np.nan_to_num(rounded).astype("<f8").tobytes())


@lru_cache(maxsize=64)
def scheme_fingerprint(scheme: type) -> str:
    """Hash a user's scheme: its class's name, and the whole file that defines it."""
    source = inspect.getsource(inspect.getmodule(scheme) or scheme)
    return _fingerprint("\n".join([scheme.__qualname__, *source.splitlines()]).encode())


def _fingerprint(data: bytes) -> str:
    return "@" + hashlib.sha256(data).hexdigest()[:10]


def definition_of(scheme: Scheme, scheme_name: str) -> str:
    """Return the definition of a scheme that was made under this name.

    >>> definition_of(SCHEMES["paper"](built_in("norm", (0, 9.5), q=3), Medium(2)), "paper")
    'paper norm 0 9.5 q=3'
    """
    aggregate, own = scheme.aggregate, scheme.aggregate.function
    name = aggregate.name
    if own and name not in PARAMETERS:
        name = function_fingerprint(own, aggregate.domain)
    if type(scheme) is TdmaScheme:  # A sweep runs it beside the network's own scheme.
        scheme_name = "tdma"
    elif scheme_name in SCHEMES and isinstance(scheme, OfdmScheme):
        scheme_name = "ofdm"
    words = [scheme_name if scheme_name in SCHEMES else scheme_fingerprint(type(scheme)), name]
    words += map(_word, aggregate.domain)
    sent = [key for key in PARAMETERS.get(name, ()) if key not in _NOT_SENT]
    words += [f"{key}={_word(getattr(aggregate, key))}" for key in sent]
    return " ".join([*words, *scheme.option_words])


def _word(value: float | Sequence[float]) -> str:
    if isinstance(value, Sequence):
        return f"[{','.join(map(_word, value))}]"
    return repr(value).removesuffix(".0")


class Repertoire:
    """The schemes and functions that a node can follow: the built-in ones, and these of its own."""

    def __init__(self, functions: Sequence[Function] = (), schemes: Sequence[type] = ()) -> None:
        self._functions = functions
        self._own_schemes = {scheme_fingerprint(scheme): scheme for scheme in schemes}
        self.scheme_for = lru_cache(maxsize=64)(self._scheme_for)

    def _scheme_for(self, definition: str, medium: Medium) -> Scheme | str:
        """Return the scheme, or why there is none."""
        try:
            scheme_name, name, low, high, *words = definition.split()
            domain = (float(low), float(high))
            pairs = [word.split("=") for word in words if not word.startswith(PREFIX)]
            given = {key: json.loads(text) for key, text in pairs}
            make = SCHEMES.get(scheme_name)
            if own := self._own_schemes.get(scheme_name):
                make = partial(make_with_options, own, given=options_in(words))
            if make is None:
                return (
                    "it uses a scheme that this node does not have; give the node the very same "
                    "file with --scheme, or the same release"
                )
            if not name.startswith("@"):
                if given.get("bins", 0) > MAX_BINS:
                    raise ValueError("too many bins")
                if name == "weighted_sum":
                    given["weights"] = None
                return make(built_in(name, domain, **given), medium)
            for function in self._functions:
                if function_fingerprint(function, domain) == name:
                    return make(Aggregate(name, name, domain, function), medium)
        except (ComacError, ValueError, TypeError, ArithmeticError) as error:
            return f"it asks for {definition[:100]!r}, which this node cannot compute: {error}"
        return (
            "it uses a function of its operator's, and none of this node's computes the same; "
            "give the node that function with --function FILE.py:NAME"
        )
