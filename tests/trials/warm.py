"""Imported before the soak forks, so that kills fall in a build's work and not in its imports."""

import tests.build.database  # noqa: F401
from husid.compiled import warm_up
from husid.formats.tables import flatfile  # noqa: F401
from husid.ingest import join  # noqa: F401

warm_up()
