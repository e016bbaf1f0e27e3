"""Bounds on input, far above real data, past which a file is refused before it costs memory."""

from husid.errors import InputError

MAX_SAMPLES = 20_000_000
"""Samples of one trace: more than a day at 200 a second."""
MAX_FILE_BYTES = 2 * 2**30
"""One file, or one member of an archive."""
MAX_EXPANDED_BYTES = 8 * 2**30
"""All that one archive expands to, archives inside it included."""
MAX_EXPANSION = 200
"""Expanded over packed size. Real records pack by a factor of 3 to 10."""
FREE_EXPANDED_BYTES = 64 * 2**20
"""What any archive may expand to, however small it is."""
MAX_MEMBERS = 200_000
MAX_NESTING = 4
"""Archives within archives; a .tar.gz counts as two."""
MAX_PEAK_G = 20.0
"""Five times the largest ground acceleration on record: beyond it, the unit is wrong."""


def check_samples(count: int) -> None:
    """Refuse a trace that has, or claims, too many samples."""
    if count > MAX_SAMPLES:
        raise InputError(
            f"{count:,} samples are over the limit of {MAX_SAMPLES:,} a trace; "
            "correct the header, or cut the trace to the earthquake"
        )


def check_size(size: int) -> None:
    """Refuse a file that is too large."""
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{size:,} bytes are over the limit of {MAX_FILE_BYTES >> 30} GiB a file; "
            "unpack or split it"
        )
