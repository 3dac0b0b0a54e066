"""The model: its options and priors, and its posterior on a catalogue."""
