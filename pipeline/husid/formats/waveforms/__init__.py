"""One module a waveform format: recognise it by content, and read it. `registry` lists them."""
