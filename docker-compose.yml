# Written by `fedltsat compose`. `docker compose up` trains, and leaves the run in ./mission.
services:
  keys:
    image: fedltsat
    build: .
    user: '0'
    network_mode: none
    command: fedltsat service keys /keys --nodes 4 --give /mission
    volumes:
    - authority-keys:/keys/authority
    - superlink-keys:/keys/superlink
    - ground-keys:/keys/ground
    - node-0-keys:/keys/node-0
    - node-1-keys:/keys/node-1
    - node-2-keys:/keys/node-2
    - node-3-keys:/keys/node-3
    - ./mission:/mission
  superlink:
    image: fedltsat
    pull_policy: never
    init: true
    command: flower-superlink --host 0.0.0.0 --port 8000 --database /state/superlink.db --isolation process
      --ssl-ca-certfile /keys/ca.crt --ssl-certfile /keys/server.crt --ssl-keyfile /keys/server.key --enable-supernode-auth
      --superexec-auth-secret-file /keys/superexec.secret --disable-runtime-dependency-installation
    environment: &id001
      FLWR_TELEMETRY_ENABLED: '0'
      FLWR_DISABLE_UPDATE_CHECK: '1'
      FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION: '1'
    volumes:
    - superlink-keys:/keys:ro
    - superlink-state:/state
    depends_on:
      keys:
        condition: service_completed_successfully
    healthcheck:
      test:
      - CMD
      - python
      - -c
      - import socket; socket.create_connection(('127.0.0.1', 8000), 2)
      interval: 5s
      retries: 60
    restart: unless-stopped
    ports:
    - 127.0.0.1:8000:8000
  ground:
    image: fedltsat
    pull_policy: never
    init: true
    command: fedltsat service ground --set rounds=60 --superlink superlink:8000 --keys /keys --out /mission
    environment: *id001
    volumes:
    - ground-keys:/keys:ro
    - ./mission:/mission
    depends_on:
      superlink:
        condition: service_healthy
    healthcheck:
      test:
      - CMD
      - python
      - -c
      - import socket; socket.create_connection(('127.0.0.1', 9095), 2)
      interval: 5s
      retries: 60
    restart: on-failure:5
  node-0:
    image: fedltsat
    pull_policy: never
    init: true
    command: flower-supernode --superlink superlink:8000 --root-certificates /keys/ca.crt --auth-supernode-private-key
      /keys/node.key --host 127.0.0.1 --port 9094 --node-config 'partition-id=0 num-partitions=4 state="/state"'
    environment: *id001
    volumes:
    - node-0-keys:/keys:ro
    - node-0-state:/state
    depends_on:
      ground:
        condition: service_healthy
    healthcheck:
      test:
      - CMD
      - python
      - -c
      - import socket; socket.create_connection(('127.0.0.1', 9094), 2)
      interval: 5s
      retries: 60
    restart: unless-stopped
  node-1:
    image: fedltsat
    pull_policy: never
    init: true
    command: flower-supernode --superlink superlink:8000 --root-certificates /keys/ca.crt --auth-supernode-private-key
      /keys/node.key --host 127.0.0.1 --port 9094 --node-config 'partition-id=1 num-partitions=4 state="/state"'
    environment: *id001
    volumes:
    - node-1-keys:/keys:ro
    - node-1-state:/state
    depends_on:
      ground:
        condition: service_healthy
    healthcheck:
      test:
      - CMD
      - python
      - -c
      - import socket; socket.create_connection(('127.0.0.1', 9094), 2)
      interval: 5s
      retries: 60
    restart: unless-stopped
  node-2:
    image: fedltsat
    pull_policy: never
    init: true
    command: flower-supernode --superlink superlink:8000 --root-certificates /keys/ca.crt --auth-supernode-private-key
      /keys/node.key --host 127.0.0.1 --port 9094 --node-config 'partition-id=2 num-partitions=4 state="/state"'
    environment: *id001
    volumes:
    - node-2-keys:/keys:ro
    - node-2-state:/state
    depends_on:
      ground:
        condition: service_healthy
    healthcheck:
      test:
      - CMD
      - python
      - -c
      - import socket; socket.create_connection(('127.0.0.1', 9094), 2)
      interval: 5s
      retries: 60
    restart: unless-stopped
  node-3:
    image: fedltsat
    pull_policy: never
    init: true
    command: flower-supernode --superlink superlink:8000 --root-certificates /keys/ca.crt --auth-supernode-private-key
      /keys/node.key --host 127.0.0.1 --port 9094 --node-config 'partition-id=3 num-partitions=4 state="/state"'
    environment: *id001
    volumes:
    - node-3-keys:/keys:ro
    - node-3-state:/state
    depends_on:
      ground:
        condition: service_healthy
    healthcheck:
      test:
      - CMD
      - python
      - -c
      - import socket; socket.create_connection(('127.0.0.1', 9094), 2)
      interval: 5s
      retries: 60
    restart: unless-stopped
volumes:
  authority-keys: {}
  superlink-keys: {}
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
