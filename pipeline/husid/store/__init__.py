"""Waveform segments, cached measures and releases."""
