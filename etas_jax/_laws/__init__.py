"""Each law of the model, written once with its density, its integral and its sampler."""
