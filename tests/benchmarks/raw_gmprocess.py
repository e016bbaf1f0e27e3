"""gmprocess's half of raw.py: a script for its own environment, which uses nothing online."""

import csv
import logging
import sys
import time
import warnings
from pathlib import Path


def main(raw, warm_up, *names):
    from gmprocess.core.scalar_event import ScalarEvent
    from gmprocess.core.streamcollection import StreamCollection
    from gmprocess.io.read_directory import directory_to_streams
    from gmprocess.metrics.waveform_metric_collection import WaveformMetricCollection
    from gmprocess.utils.config import get_config
    from gmprocess.waveform_processing.processing import process_streams
    from obspy import UTCDateTime

    warnings.simplefilter("ignore")
    logging.disable()
    config = get_config()
    del config["metrics"]["components_and_types"]["quadratic_mean"]
    with Path(raw, "events.csv").open(encoding="utf-8") as file:
        events = {row["event_id"]: row for row in csv.DictReader(file)}

    def chain(name):
        row = events[name]
        numbers = [float(row[key]) for key in ("hypo_lat", "hypo_lon", "hypo_depth", "mag")]
        event = ScalarEvent.from_params(name, UTCDateTime(row["event_time"]), *numbers, "Mw")
        streams = directory_to_streams(Path(raw, "records", name), config)[0]
        processed = process_streams(StreamCollection(streams, config=config), event, config)
        passed = [stream for stream in processed if stream.passed]
        WaveformMetricCollection.from_streams(passed, event, config)
        return len(passed)

    chain(warm_up)
    for name in names:
        start = time.process_time()
        try:
            passed = chain(name)
        except Exception as error:
            print(f"gmprocess fails on {name}: {error!r}", file=sys.stderr)
            passed = 0
        print("timed", name, time.process_time() - start, passed, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
