# A server, NATS and workers on one machine. docs/operations/deployment.md says how to make secrets/tokens.toml.
name: faultline

x-faultline: &faultline
  # With no `image`, each service has a tag of its own. Two builds of one tag can collide.
  build: ..
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 40s
  depends_on: [nats]

services:
  server:
    <<: *faultline
    command: [serve]
    environment:
      FAULTLINE_NATS_URL: nats://nats:4222
      FAULTLINE_TOKENS_FILE: /run/secrets/tokens
    secrets: [tokens]
    volumes: ["data:/var/lib/faultline"]
    # Set tls_cert and tls_key before publishing this beyond the machine.
    ports: ["127.0.0.1:7070:7070"]
    networks: [default, jobs]

  worker:
    <<: *faultline
    command: [worker]
    environment:
      FAULTLINE_NATS_URL: nats://nats:4222
    deploy:
      replicas: 2
    networks: [jobs]

  # It holds netlists and has no password, so only the internal network reaches it.
  nats:
    image: nats:2.10-alpine
    command: [--jetstream, --store_dir, /data]
    restart: unless-stopped
    volumes: ["nats:/data"]
    networks: [jobs]

networks:
  jobs:
    internal: true

secrets:
  tokens:
    file: secrets/tokens.toml

volumes:
  data:
  nats:
