"""The figures that belong to one paper, a module a paper."""
