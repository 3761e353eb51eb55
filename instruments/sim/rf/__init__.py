"""The simulated RF sources: the generator with its amplifier and meters, and a transmitter on its battery."""
