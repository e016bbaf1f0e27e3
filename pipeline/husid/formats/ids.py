"""Ids of records and stations that are named by network codes, in waveforms and tables alike."""


def station_id(network: str, station: str) -> str:
    """`<network>.<station>`, or the station alone where no network is known."""
    return ".".join(code for code in (network.strip(), station.strip()) if code)


def record_id(event: str, network: str, station: str, location: str = "") -> str:
    """`<event>.<network>.<station>.<location>`.

    No location, SEED's `--` and the `0` that a spreadsheet makes of `00` are all `00`.

    >>> record_id("IT-2014-0003", "IT", "ARL"), record_id("IT-2014-0003", "IT", "ARL", "0")
    ('IT-2014-0003.IT.ARL.00', 'IT-2014-0003.IT.ARL.00')
    """
    code = location.strip().strip("-").zfill(2)
    return f"{event.strip()}.{station_id(network, station)}.{code}"
