"""Radios through SoapySDR: real boards, and the virtual one."""
