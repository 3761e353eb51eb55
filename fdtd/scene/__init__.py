"""A source placed under a phantom, and the geometric model that both FDTD engines mesh."""
