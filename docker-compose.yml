# The service, its workers and their Redis. docs/deployment.md says how to start them.
name: epimap

x-epimap: &epimap
  build: .
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  depends_on:
    redis: {condition: service_healthy}
  logging: &logging
    driver: local

services:
  service:
    <<: *epimap
    command: [epimap, serve, --host, 0.0.0.0, --port, "8000"]
    environment:
      EPIMAP_REDIS_URL: &url redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379/0
      EPIMAP_API_KEYS: ${EPIMAP_API_KEYS:?set it in .env}
    # For any other setting.
    env_file: [{path: .env, required: false}]
    ports: ["${PUBLISH:-127.0.0.1:8000}:8000"]
    healthcheck:
      # Not /ready: while Redis is away, direct calls still work.
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.urlopen("http://127.0.0.1:8000/health")
      interval: 10s
      timeout: 5s
      start_period: 60s

  worker:
    <<: *epimap
    command: [epimap, worker]
    environment:
      EPIMAP_REDIS_URL: *url
      EPIMAP_THREADS: ${EPIMAP_THREADS:-}
    healthcheck:
      test: [CMD, epimap, worker, --check]
      interval: 60s
      timeout: 30s
      start_period: 60s

  redis:
    image: redis:7.2
    restart: unless-stopped
    logging: *logging
    # With appendfsync always, a job is on disk before it is acknowledged.
    command: [
      redis-server, --port, "6379", --requirepass, "${REDIS_PASSWORD:?set it in .env}",
      --appendonly, "yes", --appendfsync, always, --save, "",
      --maxmemory, "${REDIS_MAXMEMORY:-4gb}", --maxmemory-policy, noeviction,
    ]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    volumes: ["jobs:/data"]
    healthcheck:
      test: [CMD-SHELL, redis-cli -p 6379 ping | grep -q PONG]
      interval: 5s
      timeout: 5s
      start_period: 120s

volumes:
  jobs:
