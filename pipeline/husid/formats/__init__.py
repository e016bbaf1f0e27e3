"""From bytes to waveforms and tables: archives, limits, and what came of reading a file."""
