"""Build a simulated probe whose performance is what a certificate's characterisation states."""
