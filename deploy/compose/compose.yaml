# Five nodes and a coordinator on one host. Make the secrets first: see docs/operating/containers.md.
name: weft

x-server: &server
  image: weft:0.2.0
  pull_policy: never
  secrets: [admin-secret, cluster-secret]
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  # SIGTERM hands a node's roles over, for up to its drain-timeout of 10 minutes.
  stop_grace_period: 11m
  ulimits:
    nofile: 65536
  healthcheck:
    test: [CMD, weft, ready, "127.0.0.1:9100"]
    interval: 10s
    timeout: 5s
    start_period: 10m

x-settings: &settings
  WEFT_HOST: 0.0.0.0
  WEFT_HTTP_PORT: "9100"
  WEFT_DATA_DIR: /var/lib/weft
  WEFT_ADMIN_SECRET_FILE: /run/secrets/admin-secret
  WEFT_CLUSTER_SECRET_FILE: /run/secrets/cluster-secret
  # For `docker compose exec node-1 weft status` and the other commands.
  WEFT_SECRET_FILE: /run/secrets/admin-secret

x-node: &node
  <<: *server
  # A node takes half of this as its max-memory, unless WEFT_MAX_MEMORY says otherwise.
  mem_limit: 1g
  memswap_limit: 1g
  environment:
    <<: *settings
    WEFT_JOIN: coordinator:1599
    WEFT_RESP_PORT: "6379"

services:
  coordinator:
    <<: *server
    # So `down` stops it first, and the nodes then stop with every copy in place. Any order of start works.
    depends_on: [node-1, node-2, node-3, node-4, node-5]
    command: [coordinator, --advertise, coordinator]
    mem_limit: 512m
    environment: *settings
    volumes: ["coordinator:/var/lib/weft"]
    ports: ["127.0.0.1:9100:9100"]

  node-1:
    <<: *node
    command: [serve, --advertise, node-1]
    volumes: ["node-1:/var/lib/weft"]
    ports: ["127.0.0.1:6379:6379"]

  node-2:
    <<: *node
    command: [serve, --advertise, node-2]
    volumes: ["node-2:/var/lib/weft"]
    ports: ["127.0.0.1:6380:6379"]

  node-3:
    <<: *node
    command: [serve, --advertise, node-3]
    volumes: ["node-3:/var/lib/weft"]
    ports: ["127.0.0.1:6381:6379"]

  node-4:
    <<: *node
    command: [serve, --advertise, node-4]
    volumes: ["node-4:/var/lib/weft"]
    ports: ["127.0.0.1:6382:6379"]

  node-5:
    <<: *node
    command: [serve, --advertise, node-5]
    volumes: ["node-5:/var/lib/weft"]
    ports: ["127.0.0.1:6383:6379"]

volumes:
  coordinator:
  node-1:
  node-2:
  node-3:
  node-4:
  node-5:

secrets:
  admin-secret:
    file: secrets/admin
  cluster-secret:
    file: secrets/cluster
