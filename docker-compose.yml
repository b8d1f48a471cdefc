# A cluster that survives the loss of any one container. docs/deploy.md is its manual.
#
#   docker compose up -d
#   docker compose exec gateway cat /secrets/operator-key

x-nats: &nats
  image: nats:2.14-alpine
  restart: unless-stopped
  command:
    - sh
    - -c
    - >-
      set -a && . /secrets/env &&
      NODE_STORE=${STORE_GB:-40}GB && CLUSTER_STORE=$$((3 * ${STORE_GB:-40}))GB &&
      exec sh /etc/waggle/start.sh /etc/waggle/nats.conf
  depends_on:
    secrets: { condition: service_completed_successfully }
  healthcheck:
    test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8222/healthz"]
    interval: 3s
    timeout: 5s
    retries: 5
    start_period: 2m

x-environment: &environment
  WAGGLE_CONFIG: /config/waggle.yaml
  WAGGLE_NATS_URL: nats://nats-1:4222,nats://nats-2:4222,nats://nats-3:4222
  WAGGLE_NATS_PASSWORD: file:/secrets/nats-password
  WAGGLE_NATS_REPLICAS: "3"
  WAGGLE_NATS_WAIT: 5m
  WAGGLE_MONITOR_HOST: 0.0.0.0
  WAGGLE_MONITOR_PORT: "7423"
  WAGGLE_MONITOR_TOKEN: file:/secrets/monitor-token
  OTEL_EXPORTER_OTLP_ENDPOINT: ${OTEL_EXPORTER_OTLP_ENDPOINT:-}

x-redis-environment: &redis-environment
  WAGGLE_REDIS_URL: redis://redis:6379
  WAGGLE_REDIS_PASSWORD: file:/secrets/redis-password

x-config: &config ${CONFIG:-./deploy/config/waggle.yaml}:/config/waggle.yaml:ro

x-channel-secrets: &channel-secrets
  env_file: ${CHANNEL_ENV:-deploy/config/channels.env.example}

# Only `secrets` builds this image, because parallel builds of one tag race under Compose 2. Every
# other service that runs it depends on `secrets`, through the brokers. No registry has it.
x-image: &image
  image: localhost/waggle
  pull_policy: never

x-waggle: &waggle
  <<: *image
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s
  # Started, not healthy: two nodes of the three are enough. This also makes the brokers stop last.
  depends_on: [nats-1, nats-2, nats-3, redis]
  healthcheck:
    test:
      [
        CMD,
        node,
        -e,
        "fetch('http://127.0.0.1:7423/readyz').then((r) => process.exit(r.ok ? 0 : 1))",
      ]
    interval: 5s
    timeout: 5s
    retries: 3
    start_period: 2m

services:
  secrets:
    <<: *image
    build: .
    # New volumes belong to root.
    user: "0"
    entrypoint: [sh, /deploy/compose/share-secrets.sh]
    network_mode: none
    volumes:
      - ./deploy:/deploy:ro
      - secrets:/secrets/all
      - nats-secrets:/secrets/nats
      - redis-secrets:/secrets/redis
      - gateway-secrets:/secrets/gateway
      - ingest-secrets:/secrets/ingest
      - dispatch-secrets:/secrets/dispatch
      - delivery-secrets:/secrets/delivery
      - coordinator-secrets:/secrets/coordinator
      - backup-secrets:/secrets/backup

  nats-1:
    <<: *nats
    environment: { SERVER_NAME: nats-1 }
    # For outside adapters. One that joins this network can use all three nodes.
    ports: ["${BIND:-127.0.0.1}:${NATS_PORT:-7422}:4222"]
    volumes: ["nats-1:/data", "nats-secrets:/secrets:ro", "./deploy/nats:/etc/waggle:ro"]

  nats-2:
    <<: *nats
    environment: { SERVER_NAME: nats-2 }
    volumes: ["nats-2:/data", "nats-secrets:/secrets:ro", "./deploy/nats:/etc/waggle:ro"]

  nats-3:
    <<: *nats
    environment: { SERVER_NAME: nats-3 }
    volumes: ["nats-3:/data", "nats-secrets:/secrets:ro", "./deploy/nats:/etc/waggle:ro"]

  redis:
    image: redis:7-bookworm
    restart: unless-stopped
    command: [redis-server, /secrets/redis.conf]
    volumes: ["redis-secrets:/secrets:ro"]
    depends_on:
      secrets: { condition: service_completed_successfully }
    healthcheck:
      test:
        [CMD-SHELL, "REDISCLI_AUTH=$$(cat /secrets/redis-password) redis-cli ping | grep -q PONG"]
      interval: 5s
      timeout: 5s
      retries: 3

  gateway:
    <<: *waggle
    command: [serve, gateway]
    environment:
      <<: [*environment, *redis-environment]
      WAGGLE_NATS_USER: gateway
      WAGGLE_NATS_ISSUER_SEED: file:/secrets/issuer-seed
      WAGGLE_NATS_DOORKEEPER_PASSWORD: file:/secrets/doorkeeper-password
      WAGGLE_HTTP_HOST: 0.0.0.0
      WAGGLE_GRPC_HOST: 0.0.0.0
      WAGGLE_OPERATOR_KEY: file:/secrets/operator-key
      # For `docker compose exec gateway waggle …`.
      WAGGLE_KEY: file:/secrets/operator-key
    ports:
      - ${BIND:-127.0.0.1}:${HTTP_PORT:-7420}:7420
      - ${BIND:-127.0.0.1}:${GRPC_PORT:-7421}:7421
    volumes: [*config, "gateway-secrets:/secrets:ro", "gateway-home:/home/node/.waggle"]

  dispatch:
    <<: *waggle
    command: [serve, dispatch]
    environment:
      <<: [*environment, *redis-environment]
      WAGGLE_NATS_USER: dispatch
    volumes: [*config, "dispatch-secrets:/secrets:ro"]

  ingest:
    <<: [*waggle, *channel-secrets]
    command: [serve, ingest]
    environment:
      <<: *environment
      WAGGLE_NATS_USER: ingest
    volumes: [*config, "ingest-secrets:/secrets:ro"]

  delivery:
    <<: [*waggle, *channel-secrets]
    command: [serve, delivery]
    environment:
      <<: *environment
      WAGGLE_NATS_USER: delivery
    volumes: [*config, "delivery-secrets:/secrets:ro"]

  coordinator:
    <<: *waggle
    command: [serve, coordinator]
    environment:
      <<: *environment
      WAGGLE_NATS_USER: coordinator
    volumes: [*config, "coordinator-secrets:/secrets:ro"]

  # Not started by `up`: docker compose run --rm -T backup backup - > waggle.backup
  backup:
    <<: *image
    profiles: [tools]
    depends_on: [nats-1, nats-2, nats-3]
    logging: { driver: none }
    environment:
      <<: *environment
      WAGGLE_NATS_USER: backup
    volumes: [*config, "backup-secrets:/secrets:ro", "gateway-home:/home/node/.waggle"]

volumes:
  nats-1:
  nats-2:
  nats-3:
  gateway-home:
  secrets:
  nats-secrets:
  redis-secrets:
  gateway-secrets:
  ingest-secrets:
  dispatch-secrets:
  delivery-secrets:
  coordinator-secrets:
  backup-secrets:
