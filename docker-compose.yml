# CATBOND_API_KEYS=sponsor:key docker compose up --build --scale worker=4
x-catbond: &catbond
  build: .
  restart: unless-stopped
  stop_grace_period: 15s
  cap_drop: [ALL]
  depends_on:
    redis:
      condition: service_healthy

services:
  api:
    <<: *catbond
    environment:
      CATBOND_REDIS_URL: redis://redis:6379
      CATBOND_API_KEYS: ${CATBOND_API_KEYS:?Set CATBOND_API_KEYS to sponsor:key,...}
    # Keys travel in clear text, so reach this port through a proxy that adds TLS.
    ports: ["127.0.0.1:8000:8000"]

  worker:
    <<: *catbond
    command: [worker]
    environment:
      CATBOND_REDIS_URL: redis://redis:6379
    healthcheck:
      disable: true # The image's check is for the API; a worker serves no HTTP.
    deploy:
      replicas: 2

  redis:
    image: redis:8-alpine
    restart: unless-stopped
    command: [redis-server, --appendonly, "yes", --maxmemory-policy, noeviction]
    volumes: [redis:/data]
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 2s
      retries: 60

volumes:
  redis:
