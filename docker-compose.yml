# Needs two secrets in a file named .env beside it; docs/deploying.md shows how to make them.
name: gstar

x-gstar: &gstar
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 40s
  volumes:
    - files:/var/lib/gstar
  depends_on:
    redis:
      condition: service_healthy

x-redis: &redis
  GSTAR_REDIS_URL: redis://:${GSTAR_REDIS_PASSWORD:?put it in .env, as docs/deploying.md shows}@redis:6379/0

services:
  api:
    <<: *gstar
    command: ["gstar", "api", "--host", "0.0.0.0"]
    environment:
      <<: *redis
      GSTAR_API_KEYS: ${GSTAR_API_KEYS:?put it in .env, as docs/deploying.md shows}
    ports:
      - "127.0.0.1:8000:8000"
    healthcheck:
      test: ["CMD", "gstar", "health", "api"]
      interval: 10s
      start_period: 30s

  worker:
    <<: *gstar
    command: ["gstar", "worker"]
    environment: *redis
    healthcheck:
      test: ["CMD", "gstar", "health", "worker"]
      interval: 10s
      start_period: 30s

  redis:
    image: valkey/valkey:9
    restart: unless-stopped
    command:
      - valkey-server
      - --requirepass
      - ${GSTAR_REDIS_PASSWORD:?put it in .env, as docs/deploying.md shows}
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --maxmemory-policy
      - noeviction
    environment:
      REDISCLI_AUTH: ${GSTAR_REDIS_PASSWORD:?put it in .env, as docs/deploying.md shows}
    volumes:
      - redis:/data
    healthcheck:
      test: ["CMD-SHELL", "valkey-cli ping | grep -q PONG"]
      interval: 5s

volumes:
  files:
  redis:
