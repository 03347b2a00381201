from tests.hardware.support import lab, paced_lab, soapy  # noqa: F401
