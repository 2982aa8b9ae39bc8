# The whole product on one machine. docs/deployment.md has the steps.
name: fo-pipeline

x-service: &service
  image: fo-pipeline:0.3.0
  pull_policy: never
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs: ["/tmp:mode=1777"]
  restart: unless-stopped
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "5"}

x-s3-keys: &s3-keys
  AWS_ACCESS_KEY_ID: ${S3_ACCESS_KEY:?Set it in docker/.env}
  AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:?Set it in docker/.env}

x-s3-client: &s3-client
  <<: *s3-keys
  AWS_ENDPOINT_URL: http://s3:8333
  AWS_DEFAULT_REGION: us-east-1
  AWS_EC2_METADATA_DISABLED: "true"

x-probe: &probe
  interval: 10s
  timeout: 10s
  start_period: 3m

services:
  s3:
    <<: *service
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command:
      - weed
      - server
      - -dir=/data
      # SeaweedFS's other parts ask for no key, so they stay on the container's loopback.
      - -ip=127.0.0.1
      - -ip.bind=127.0.0.1
      - -master.telemetry=false
      - -master.volumeSizeLimitMB=256
      - -volume.max=0
      - -s3
      - -s3.ip.bind=0.0.0.0
      - -s3.port=8333
      - -s3.port.iceberg=0
      - -s3.port.lance=0
    environment: *s3-keys
    volumes: ["s3:/data"]
    ports: ["127.0.0.1:8333:8333"]
    mem_limit: 2g
    stop_grace_period: 30s
    healthcheck:
      <<: *probe
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8333/healthz').raise_for_status()"]

  bucket:
    <<: *service
    command: [python, -c, "import s3fs; s3 = s3fs.S3FileSystem(); s3.exists('grid') or s3.mkdir('grid')"]
    environment: *s3-client
    mem_limit: 512m
    restart: "no"
    depends_on:
      s3: {condition: service_healthy}

  prefect:
    <<: *service
    command: [prefect, server, start, --host=0.0.0.0, --port=4200]
    environment:
      PREFECT_HOME: /data
      PREFECT_SERVER_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?Set it in docker/.env}
      PREFECT_SERVER_UI_API_URL: /api
      # With leases in memory, a restart during a run would leave that run's slot taken for good.
      PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE: prefect.server.concurrency.lease_storage.filesystem
      PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED: events,flow_runs # runs are kept for 90 days
    volumes: ["prefect:/data"]
    ports: ["127.0.0.1:4200:4200"]
    mem_limit: 2g
    healthcheck:
      <<: *probe
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:4200/api/health').raise_for_status()"]

  # Whoever reaches the scheduler can run code on the workers, so it publishes no port.
  scheduler:
    <<: *service
    command: [dask, scheduler, --host=0.0.0.0, --port=8786, --no-dashboard, "--dashboard-address=0.0.0.0:8787"]
    mem_limit: 2g
    healthcheck:
      <<: *probe
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8787/health').raise_for_status()"]

  worker:
    <<: *service
    command:
      - dask
      - worker
      - tcp://scheduler:8786
      - --nthreads=1
      - --memory-limit=3GiB
      - --no-dashboard
      - --dashboard-address=127.0.0.1:0
    environment:
      <<: *s3-client
      TMPDIR: /data
    volumes: ["./config:/config:ro", "spool:/data"]
    scale: ${WORKERS:-2}
    mem_limit: 3584m
    depends_on:
      scheduler: {condition: service_healthy}

  runner:
    <<: *service
    command:
      - fo-pipeline
      - serve
      - --archive=s3://grid/pmu.zarr
      - --results=s3://grid/results
      - --inbox=${INBOX_URL-s3://grid/inbox}
      - --scheduler=tcp://scheduler:8786
      - --settings=/config/settings.toml
      - --cron=${AUDIT_CRON:-0 2 * * *}
      - --timezone=${AUDIT_TIMEZONE:-UTC}
      - --serve-reports=0.0.0.0:4280
    environment:
      <<: *s3-client
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?Set it in docker/.env}
      FO_PIPELINE_REPORTS_AUTH: admin:${PREFECT_PASSWORD:?Set it in docker/.env}
      FO_PIPELINE_RUN__REPORTS_URL: ${REPORTS_URL:-http://127.0.0.1:4280}
      FO_PIPELINE_WEBHOOK_URL: ${WEBHOOK_URL:-}
      FO_PIPELINE_HEARTBEAT_URL: ${HEARTBEAT_URL:-}
      TMPDIR: /data # ingest spools whole files, and /tmp is memory
    volumes: ["./config:/config:ro", "spool:/data"]
    ports: ["127.0.0.1:4280:4280"]
    mem_limit: 4g
    depends_on:
      bucket: {condition: service_completed_successfully}
      prefect: {condition: service_healthy}
      scheduler: {condition: service_healthy}

volumes:
  s3:
  prefect:
  spool:
