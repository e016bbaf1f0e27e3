# One image for the flow, the Dask scheduler and its workers, so that all have the same Husid.
#   docker build --file infra/Dockerfile --tag husid .

# ObsPy has no wheel for Linux on ARM, so packages are installed where there is a compiler.
FROM python:3.12-bookworm AS build
COPY pyproject.toml constraints.txt README.md /src/
COPY pipeline /src/pipeline
COPY flows /src/flows
RUN python -m venv /opt/husid \
    && /opt/husid/bin/pip install --no-cache-dir --constraint /src/constraints.txt "/src[s3]"

FROM python:3.12-slim-bookworm
COPY --from=build /opt/husid /opt/husid
RUN useradd --create-home husid
ENV PATH=/opt/husid/bin:$PATH DO_NOT_TRACK=1 PREFECT_SERVER_ANALYTICS_ENABLED=false OMP_NUM_THREADS=1
USER husid
WORKDIR /home/husid
CMD ["husid", "--help"]
