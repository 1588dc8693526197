# A coordinator and three workers on one machine. See docs/operations.md.

x-node: &node
  build:
    context: .
    dockerfile: deploy/Dockerfile
  volumes:
    - store:/var/lib/durtop
  restart: unless-stopped
  # Longer than the 25 s that a node takes at most to drain.
  stop_grace_period: 30s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-environment: &environment
  DURTOP_STORE: /var/lib/durtop
  DURTOP_METRICS_LISTEN: 0.0.0.0:9090
  # No TLS and no token, which is why the one published port is on loopback.
  DURTOP_INSECURE: "true"

x-healthcheck: &healthcheck
  interval: 5s
  timeout: 6s
  retries: 3
  start_period: 10s

services:
  coordinator:
    <<: *node
    # The name resolves to every worker's container, so scaling needs no restart.
    command: [coordinator, --listen, "0.0.0.0:7070", --worker, "worker:7071"]
    environment:
      <<: *environment
      DURTOP_REPLICAS: ${DURTOP_REPLICAS:-1}
    ports:
      - "127.0.0.1:${DURTOP_PORT:-7070}:7070"
    healthcheck:
      <<: *healthcheck
      test: [CMD, durtop, health, --server, "http://127.0.0.1:7070"]
    depends_on:
      worker:
        condition: service_healthy

  worker:
    <<: *node
    command: [worker, --listen, "0.0.0.0:7071"]
    environment:
      <<: *environment
      # Without it, each worker would count on 60% of the same machine.
      DURTOP_MEMORY: ${DURTOP_MEMORY:-2GiB}
    healthcheck:
      <<: *healthcheck
      test: [CMD, durtop, health, --server, "http://127.0.0.1:7071"]
    deploy:
      replicas: 3

volumes:
  store:
