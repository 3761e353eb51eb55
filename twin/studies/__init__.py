"""Many runs at once: the uncertainty budget and sweeps, on local processes or a cluster."""
