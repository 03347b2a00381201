from tests.hardware.support import soapy  # noqa: F401
