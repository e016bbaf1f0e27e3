"""From a raw record to an acceleration that can be measured."""
