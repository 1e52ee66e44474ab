# Kafka, Redis, a simulated plant, and one container for each stage of the job "plant".
# From the host: tsqr export --brokers 127.0.0.1:9092 --redis redis://127.0.0.1:6379 --job plant --out plant
name: kafka-tsqr

x-tsqr: &tsqr
  build: .
  init: true
  restart: on-failure
  environment:
    TSQR_BROKERS: kafka:19092
    TSQR_REDIS: redis://redis:6379

x-stage: &stage
  <<: *tsqr
  depends_on:
    topic: { condition: service_completed_successfully }
    redis: { condition: service_healthy }
    simulator: { condition: service_started }
  healthcheck:
    test: [CMD, node, -e, "fetch('http://127.0.0.1:9464/readyz').then((reply) => process.exit(reply.ok ? 0 : 1))"]
    interval: 5s
    start_period: 30s

services:
  kafka:
    image: apache/kafka:4.4.0
    ports: ['127.0.0.1:9092:9092']
    volumes: ['kafka-data:/var/lib/kafka/data']
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_LISTENERS: HOST://:9092,INTERNAL://:19092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: 'false'
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, 'kafka:19092']
      interval: 10s
      start_period: 60s

  redis:
    image: redis:7.4-alpine
    user: redis
    command: [redis-server, --save, '']
    ports: ['127.0.0.1:6379:6379']
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

  # A stage refuses a topic that does not exist, so it is made before any starts.
  topic:
    image: apache/kafka:4.4.0
    command: >-
      /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092
      --create --if-not-exists --topic telemetry --partitions 4
    depends_on:
      kafka: { condition: service_healthy }

  simulator:
    <<: *tsqr
    command: tsqr produce --simulate --topic telemetry
    depends_on:
      topic: { condition: service_completed_successfully }

  local:
    <<: *stage
    command: tsqr run --topic telemetry --job plant --window 2s --role local --http 9464

  reduce:
    <<: *stage
    command: tsqr run --topic telemetry --job plant --window 2s --role reduce --http 9464

  assemble:
    <<: *stage
    command: tsqr run --topic telemetry --job plant --window 2s --role assemble --http 9464

volumes:
  kafka-data:
