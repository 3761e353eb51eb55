"""Probe calibration and liquid measurement (IEC 62209-1, Annexes B and J).

This is measurement-side code: it sees instruments, nominal geometry and data sheets, and never the true values.
"""
