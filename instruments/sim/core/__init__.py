"""What all simulated instruments share: the SimPy environment, injected faults and the error sources."""
