from tests.hardware.support import lab, paced_lab, soapy, without  # noqa: F401
