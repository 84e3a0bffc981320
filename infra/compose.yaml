# Prefect's server on PostgreSQL, an S3 server and a worker. The secrets go in infra/.env; see docs/deployment.md.
name: ionogim

x-ionogim: &ionogim
  image: localhost/ionogim
  pull_policy: never
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-health: &health
  interval: 15s
  timeout: 10s
  retries: 5
  start_period: 2m

services:
  postgres:
    image: docker.io/library/postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in infra/.env}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      <<: *health
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, prefect]

  s3:
    image: docker.io/rclone/rclone:1
    restart: unless-stopped
    entrypoint: [sh, -c, "mkdir -p /data/ionogim && exec rclone serve s3 /data --addr :9000"]
    environment:
      RCLONE_AUTH_KEY: '"ionogim,${S3_SECRET:?set it in infra/.env}"'
    ports: ["127.0.0.1:9000:9000"]
    volumes: ["s3:/data"]
    healthcheck:
      <<: *health
      test: [CMD, nc, -z, 127.0.0.1, "9000"]

  server:
    <<: *ionogim
    build:  # the worker uses this image too; two services that build one tag would collide
      context: ..
      dockerfile: infra/Containerfile
    entrypoint: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD:?set it in infra/.env}@postgres/prefect
      PREFECT_SERVER_API_AUTH_STRING: ionogim:${PREFECT_PASSWORD:?set it in infra/.env}
      PREFECT_API_AUTH_STRING: ionogim:${PREFECT_PASSWORD:?set it in infra/.env}
      PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE: prefect.server.concurrency.lease_storage.filesystem
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT: "false"
      PREFECT_UI_URL: http://127.0.0.1:4200
    ports: ["127.0.0.1:4200:4200"]
    volumes: ["server:/data"]
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]

  worker:
    <<: *ionogim
    command: [serve]
    stop_grace_period: 30s
    env_file:
      - path: ionogim.env  # IONOGIM_* settings and EARTHDATA_TOKEN
        required: false
    environment:
      PREFECT_API_URL: http://server:4200/api
      PREFECT_API_AUTH_STRING: ionogim:${PREFECT_PASSWORD:?set it in infra/.env}
      PREFECT_UI_URL: http://127.0.0.1:4200
      PREFECT_WORKER_WEBSERVER_HOST: 127.0.0.1
      PREFECT_WORKER_WEBSERVER_PORT: "8080"
      AWS_ENDPOINT_URL: http://s3:9000
      AWS_ACCESS_KEY_ID: ionogim
      AWS_SECRET_ACCESS_KEY: ${S3_SECRET:?set it in infra/.env}
      AWS_DEFAULT_REGION: us-east-1
      IONOGIM_STORE: s3://ionogim/gim.zarr
      IONOGIM_OUT: s3://ionogim/out
    volumes: ["worker:/data"]
    depends_on:
      server: {condition: service_healthy}
      s3: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/health')"]

volumes:
  postgres:
  s3:
  server:
  worker:
