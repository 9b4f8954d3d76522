# Written by `fedltsat compose`. `docker compose up --build --exit-code-from ground` trains, and leaves the run in ./mission.
services:
  keys:
    build: &id001
      context: .
      args:
      - BASE_IMAGE=${BASE_IMAGE:-python:3.11-slim}
      - EXTRAS=${EXTRAS:-privacy}
      - PIP_INDEX_URL=${PIP_INDEX_URL:-}
    command: fedltsat service keys /keys --nodes 4 --give /mission --owner-of /project --stay
    init: true
    cap_drop:
    - ALL
    environment: &id002
      FLWR_TELEMETRY_ENABLED: '0'
      FLWR_DISABLE_UPDATE_CHECK: '1'
      FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION: '1'
      FLWR_LOG_LEVEL: WARNING
      PYTHONUNBUFFERED: '1'
    volumes:
    - authority-keys:/keys/authority
    - superlink-keys:/keys/superlink
    - proxy-keys:/keys/proxy
    - ground-keys:/keys/ground
    - node-0-keys:/keys/node-0
    - node-1-keys:/keys/node-1
    - node-2-keys:/keys/node-2
    - node-3-keys:/keys/node-3
    - ./mission:/mission
    - .:/project:ro
    healthcheck:
      test:
      - CMD
      - python
      - -S
      - -c
      - import socket; socket.create_connection(('127.0.0.1', 9093), 2)
      interval: 5s
      retries: 30
    restart: 'no'
    user: '0'
    cap_add:
    - CHOWN
    - DAC_OVERRIDE
    network_mode: none
  superlink:
    build: *id001
    command: flower-superlink --host 0.0.0.0 --port 8000 --database /state/superlink.db --isolation process
      --ssl-ca-certfile /keys/ca.crt --ssl-certfile /keys/server.crt --ssl-keyfile /keys/server.key --enable-supernode-auth
      --superexec-auth-secret-file /keys/superexec.secret --disable-runtime-dependency-installation
    init: true
    cap_drop:
    - ALL
    environment: *id002
    volumes:
    - superlink-keys:/keys:ro
    - superlink-state:/state
    healthcheck:
      test:
      - CMD
      - python
      - -S
      - -c
      - import socket; socket.create_connection(('127.0.0.1', 8000), 2)
      interval: 20s
      retries: 30
    restart: unless-stopped
    depends_on:
      keys:
        condition: service_healthy
    networks:
    - superlink
  proxy:
    build: *id001
    command: fedltsat service proxy --superlink superlink:8000 --keys /keys
    init: true
    cap_drop:
    - ALL
    environment: *id002
    volumes:
    - proxy-keys:/keys:ro
    healthcheck:
      test:
      - CMD
      - python
      - -S
      - -c
      - import socket; socket.create_connection(('127.0.0.1', 8000), 2)
      interval: 20s
      retries: 30
    restart: unless-stopped
    depends_on:
      superlink:
        condition: service_started
    networks:
    - superlink
    - nodes
    sysctls:
    - net.ipv4.ip_forward=0
  ground:
    build: *id001
    command: fedltsat service ground --set rounds=60 --superlink superlink:8000 --keys /keys --out /mission
      --as-owner --source /source
    init: true
    cap_drop:
    - ALL
    environment: *id002
    volumes:
    - ground-keys:/keys:ro
    - ./mission:/mission
    - ./fedltsat:/source:ro
    healthcheck:
      test:
      - CMD
      - python
      - -S
      - -c
      - import socket; socket.create_connection(('127.0.0.1', 9095), 2)
      interval: 20s
      retries: 30
    restart: on-failure:5
    depends_on:
      superlink:
        condition: service_started
    user: '0'
    cap_add:
    - SETUID
    - SETGID
    - KILL
    - DAC_READ_SEARCH
    networks:
    - superlink
    - ground
  node-0:
    build: *id001
    command: fedltsat service node --superlink proxy:8000 --root-certificates /keys/ca.crt --auth-supernode-private-key
      /keys/node.key --node-config 'partition-id=0 num-partitions=4 state="/state"'
    init: true
    cap_drop:
    - ALL
    environment: *id002
    volumes:
    - node-0-keys:/keys:ro
    - node-0-state:/state
    healthcheck:
      test:
      - CMD
      - python
      - -S
      - -c
      - import socket; socket.create_connection(('127.0.0.1', 9094), 2)
      interval: 20s
      retries: 30
    restart: unless-stopped
    depends_on:
      proxy:
        condition: service_started
    networks:
    - nodes
  node-1:
    build: *id001
    command: fedltsat service node --superlink proxy:8000 --root-certificates /keys/ca.crt --auth-supernode-private-key
      /keys/node.key --node-config 'partition-id=1 num-partitions=4 state="/state"'
    init: true
    cap_drop:
    - ALL
    environment: *id002
    volumes:
    - node-1-keys:/keys:ro
    - node-1-state:/state
    healthcheck:
      test:
      - CMD
      - python
      - -S
      - -c
      - import socket; socket.create_connection(('127.0.0.1', 9094), 2)
      interval: 20s
      retries: 30
    restart: unless-stopped
    depends_on:
      proxy:
        condition: service_started
    networks:
    - nodes
  node-2:
    build: *id001
    command: fedltsat service node --superlink proxy:8000 --root-certificates /keys/ca.crt --auth-supernode-private-key
      /keys/node.key --node-config 'partition-id=2 num-partitions=4 state="/state"'
    init: true
    cap_drop:
    - ALL
    environment: *id002
    volumes:
    - node-2-keys:/keys:ro
    - node-2-state:/state
    healthcheck:
      test:
      - CMD
      - python
      - -S
      - -c
      - import socket; socket.create_connection(('127.0.0.1', 9094), 2)
      interval: 20s
      retries: 30
    restart: unless-stopped
    depends_on:
      proxy:
        condition: service_started
    networks:
    - nodes
  node-3:
    build: *id001
    command: fedltsat service node --superlink proxy:8000 --root-certificates /keys/ca.crt --auth-supernode-private-key
      /keys/node.key --node-config 'partition-id=3 num-partitions=4 state="/state"'
    init: true
    cap_drop:
    - ALL
    environment: *id002
    volumes:
    - node-3-keys:/keys:ro
    - node-3-state:/state
    healthcheck:
      test:
      - CMD
      - python
      - -S
      - -c
      - import socket; socket.create_connection(('127.0.0.1', 9094), 2)
      interval: 20s
      retries: 30
    restart: unless-stopped
    depends_on:
      proxy:
        condition: service_started
    networks:
    - nodes
networks:
  superlink:
    internal: true
  ground: {}
  nodes: {}
volumes:
  authority-keys: {}
  superlink-keys: {}
  proxy-keys: {}
  ground-keys: {}
  node-0-keys: {}
  node-1-keys: {}
  node-2-keys: {}
  node-3-keys: {}
  superlink-state: {}
  node-0-state: {}
  node-1-state: {}
  node-2-state: {}
  node-3-state: {}
