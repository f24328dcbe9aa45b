# docs/deployment.md says how to make the file .env, which holds the sponsor keys and any settings.
x-catbond: &catbond
  build: .
  restart: unless-stopped
  stop_grace_period: 15s
  cap_drop: [ALL]
  # Starts with the image's kernels, and keeps any that a container has to compile.
  volumes: [kernels:/var/cache/catbond]
  depends_on:
    redis:
      condition: service_healthy

x-settings: &settings
  CATBOND_REDIS_URL: redis://redis:6379
  CATBOND_THREADS: ${CATBOND_THREADS:-}
  CATBOND_KERNELS: ${CATBOND_KERNELS:-portable}
  CATBOND_MAX_JOB_SECONDS: ${CATBOND_MAX_JOB_SECONDS:-}
  CATBOND_MAX_JOB_BYTES: ${CATBOND_MAX_JOB_BYTES:-}
  CATBOND_LOG_LEVEL: ${CATBOND_LOG_LEVEL:-}

services:
  api:
    <<: *catbond
    environment:
      <<: *settings
      CATBOND_API_KEYS: ${CATBOND_API_KEYS:?Put CATBOND_API_KEYS=sponsor:key in the file .env}
      CATBOND_ROOT_PATH: ${CATBOND_ROOT_PATH:-}
      CATBOND_MAX_STORED_BYTES: ${CATBOND_MAX_STORED_BYTES:-}
      CATBOND_MAX_QUEUED_JOBS: ${CATBOND_MAX_QUEUED_JOBS:-}
      CATBOND_RESULT_TTL_SECONDS: ${CATBOND_RESULT_TTL_SECONDS:-}
    # Keys travel in clear text, so reach this port through a proxy that adds TLS.
    ports: ["127.0.0.1:8000:8000"]

  worker:
    <<: *catbond
    command: [worker, --health-file, /tmp/healthy]
    environment: *settings
    healthcheck:
      test: [CMD-SHELL, "find /tmp/healthy -newermt '30 seconds ago' | grep -q ."]
      interval: 10s
      start_period: 5m
    deploy:
      replicas: 2

  redis:
    image: redis:8-alpine
    restart: unless-stopped
    command:
      [redis-server, --appendonly, "yes", --maxmemory-policy, noeviction, --appendfsync, always]
    volumes: [redis:/data]
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 2s
      retries: 60

volumes:
  kernels:
  redis:
