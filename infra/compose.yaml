# A Prefect server on PostgreSQL, a Dask cluster, an S3 store and `husid serve`, on one machine.
#
# Put POSTGRES_PASSWORD (letters and digits), S3_USER, S3_PASSWORD and STUDY in infra/.env, which
# git ignores. STUDY is a folder with the data and a husid.toml that has
#
#   out = "s3://husid/out"
#   [run]
#   scheduler = "tcp://scheduler:8786"
#
# Then: docker compose --file infra/compose.yaml up --build
name: husid

x-husid: &husid
  build: {context: .., dockerfile: infra/Dockerfile}
  restart: unless-stopped
  volumes:
    - ${STUDY:?the folder with husid.toml}:/study:ro
  environment:
    PREFECT_API_URL: http://prefect:4200/api
    AWS_ENDPOINT_URL: http://s3:9000
    AWS_ACCESS_KEY_ID: ${S3_USER:?}
    AWS_SECRET_ACCESS_KEY: ${S3_PASSWORD:?}
    AWS_EC2_METADATA_DISABLED: "true"

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --username, prefect]
      interval: 5s

  prefect:
    <<: *husid
    # 0.0.0.0 is inside the container; the machine sees only the loopback port below.
    command: prefect server start --host 0.0.0.0
    volumes: []
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD:?}@postgres/prefect
      PREFECT_SERVER_UI_API_URL: http://127.0.0.1:4200/api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /home/husid/ui
    ports: ["127.0.0.1:4200:4200"]
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      retries: 30

  s3:
    # MinIO's last public image, which gets no more fixes. Any S3 store with conditional writes will do.
    image: quay.io/minio/minio:RELEASE.2025-09-07T16-13-09Z
    restart: unless-stopped
    entrypoint: [sh, -c, "mkdir -p /data/husid && exec minio server /data"]
    environment:
      MINIO_ROOT_USER: ${S3_USER:?}
      MINIO_ROOT_PASSWORD: ${S3_PASSWORD:?}
      MINIO_UPDATE: "off"
    volumes:
      - s3:/data
    ports: ["127.0.0.1:9000:9000"]

  scheduler:
    <<: *husid
    command: dask scheduler --no-dashboard

  worker:
    <<: *husid
    command: dask worker tcp://scheduler:8786 --nthreads 1 --no-dashboard
    deploy: {replicas: 2}
    depends_on: [scheduler]

  serve:
    <<: *husid
    command: [husid, serve, /study/husid.toml, --cron, "0 3 * * *"]
    depends_on:
      prefect: {condition: service_healthy}
      s3: {condition: service_started}
      worker: {condition: service_started}

volumes:
  postgres:
  s3:
