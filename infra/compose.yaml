# One Kafka, workers, the archiver, Prometheus and Alertmanager, for one machine. There is no TLS, so
# ports open on loopback only.
#   docker compose -f infra/compose.yaml up --build --scale worker=3
services:
  kafka:
    image: apache/kafka:4.4.0
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INTERNAL://:19092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://localhost:9092,INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      # Kafka's own buffer sizes cut a worker's intake of waveforms to a fifth.
      KAFKA_SOCKET_SEND_BUFFER_BYTES: -1
      KAFKA_SOCKET_RECEIVE_BUFFER_BYTES: -1

  worker:
    build: &image
      context: ..
      dockerfile: infra/Dockerfile
    restart: unless-stopped
    depends_on: [kafka]
    stop_grace_period: 30s
    deploy:
      replicas: 2
    environment:
      PVSENTRY_BROKER: kafka:19092
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as u; u.urlopen("http://127.0.0.1:9464/health", timeout=5)
      interval: 15s
      timeout: 10s
      start_period: 60s

  # PVSENTRY_TOKEN=... docker compose -f infra/compose.yaml --profile dashboard up
  dashboard:
    build: *image
    profiles: [dashboard]
    restart: unless-stopped
    depends_on: [kafka]
    command:
      - dashboard
      - --wait=5min
      - --host=0.0.0.0
      - --port=8050
      # The address that users type. Alarms' links would otherwise name the container.
      - --url=${PVSENTRY_URL:-http://localhost:8050/}
      - --alertmanager=http://alertmanager:9093
    ports: ["127.0.0.1:8050:8050"]
    environment:
      PVSENTRY_BROKER: kafka:19092
      PVSENTRY_TOKEN:

  # PVSENTRY_PLANT=$PWD/plant.toml docker compose -f infra/compose.yaml --profile collector up
  collector:
    build: *image
    profiles: [collector]
    restart: unless-stopped
    depends_on: [kafka]
    stop_grace_period: 20s
    command: [collect, --config=plant.toml, --spool=spool, "--metrics=0.0.0.0:9465"]
    # For a source influx://0.0.0.0:8086, which needs PVSENTRY_INFLUX_TOKEN.
    ports: ["127.0.0.1:8086:8086"]
    environment:
      PVSENTRY_BROKER: kafka:19092
      PVSENTRY_INFLUX_TOKEN:
      PVSENTRY_MQTT_PASSWORD:
    volumes:
      - ${PVSENTRY_PLANT:-./plant.toml}:/home/pvsentry/plant.toml:ro
      - spool:/home/pvsentry/spool

  archiver:
    build: *image
    restart: unless-stopped
    depends_on: [kafka]
    command: [audit, archive, --wait=5min, --dir=evidence, --key=keys/audit.pem]
    environment:
      PVSENTRY_BROKER: kafka:19092
    volumes:
      - evidence:/home/pvsentry/evidence
      - keys:/home/pvsentry/keys

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./alertmanager.yaml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ./alerts.yaml:/etc/prometheus/alerts.yaml:ro

volumes:
  alertmanager:
  evidence:
  kafka:
  keys:
  spool:
