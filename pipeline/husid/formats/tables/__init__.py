"""From bytes to a table in Husid's names. The providers' layouts are data, in `mappings/`."""
