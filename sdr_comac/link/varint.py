"""Whole numbers in as few bytes as they need: seven bits per byte, the lowest first (LEB128)."""

import struct

MAX_BYTES = 8


def unsigned(*numbers: int) -> bytes:
    """Pack numbers from 0.

    >>> unsigned(5, 300).hex()
    '05ac02'
    """
    packed = bytearray()
    for number in numbers:
        while number > 0x7F:
            packed.append(number & 0x7F | 0x80)
            number >>= 7
        packed.append(number)
    return bytes(packed)


def signed(*numbers: int) -> bytes:
    """Pack 0, −1, 1, −2, … as 0, 1, 2, 3, …"""
    return unsigned(*(2 * number if number >= 0 else -2 * number - 1 for number in numbers))


def counted(data: bytes) -> bytes:
    """Pack bytes behind their number."""
    return unsigned(len(data)) + data


class Reader:
    """Unpacks in order. Running out of bytes raises `ValueError`."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def take(self, count: int) -> bytes:
        """Return the next bytes."""
        self._at += count
        if self._at > len(self._data):
            raise ValueError("too few bytes")
        return self._data[self._at - count : self._at]

    def unsigned(self) -> int:
        """Undo `unsigned`."""
        number = 0
        for shift in range(0, 7 * MAX_BYTES, 7):
            [byte] = self.take(1)
            number |= (byte & 0x7F) << shift
            if byte < 0x80:
                return number
        raise ValueError("too long a number")

    def signed(self) -> int:
        """Undo `signed`."""
        half, negative = divmod(self.unsigned(), 2)
        return -half - 1 if negative else half

    def counted(self) -> bytes:
        """Undo `counted`."""
        return self.take(self.unsigned())

    def fixed(self, layout: struct.Struct) -> tuple[float, ...]:
        """Unpack fields of fixed sizes."""
        return layout.unpack(self.take(layout.size))
