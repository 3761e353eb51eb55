"""What measurement code may know of the instruments: their interfaces, the probe certificate and the signals."""
