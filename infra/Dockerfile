# One image for the flow, the Dask scheduler and its workers, so that all have the same Husid.
#   docker build --file infra/Dockerfile --tag husid .
FROM python:3.12-slim

COPY pyproject.toml constraints.txt README.md /src/
COPY pipeline /src/pipeline
COPY flows /src/flows
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src[s3]" \
    && rm -r /src \
    && useradd --create-home husid

ENV DO_NOT_TRACK=1 PREFECT_SERVER_ANALYTICS_ENABLED=false OMP_NUM_THREADS=1
USER husid
WORKDIR /home/husid
CMD ["husid", "--help"]
