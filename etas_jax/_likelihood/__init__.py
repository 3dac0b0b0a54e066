"""The log-likelihood: arrays prepared once from a catalogue, and pure JAX functions of them."""
