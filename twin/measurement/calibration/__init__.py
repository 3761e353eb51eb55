"""How a lab finds its probe's constants and its liquid's (IEC 62209-1, Annexes B and J). All is behind the wall."""
