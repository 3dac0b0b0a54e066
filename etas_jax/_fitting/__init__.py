"""Fitting a model to a window of a catalogue, and scoring it on another."""
