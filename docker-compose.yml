# Start with deploy/up, which writes the passwords to .env. See docs/deployment.md.
# It also writes checksums of the mounted files there. As labels, they make compose replace a
# container whose files have changed.

x-common: &common
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  cap_drop: [ALL]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "5"}

x-gridpab: &gridpab
  <<: *common
  image: ${COMPOSE_PROJECT_NAME:-gridpab}-gridpab
  pull_policy: never
  init: true
  read_only: true
  tmpfs: [/tmp]

services:
  rabbitmq:
    <<: *common
    image: rabbitmq:4.3-management
    labels: {gridpab.files: "${RABBITMQ_FILES:-}"}
    # The node's data are filed under its host name.
    hostname: rabbitmq
    # A health check run as root could create an Erlang cookie that the node cannot read.
    user: rabbitmq
    command:
      - sh
      - -c
      - (umask 077 && sh /opt/definitions >/tmp/definitions.json) && exec rabbitmq-server
    environment:
      GRIDPAB_AREA: ${GRIDPAB_AREA:-demo}
      BROKER_SERVICE_PASSWORD: ${BROKER_SERVICE_PASSWORD:?run deploy/up}
      BROKER_EMS_PASSWORD: ${BROKER_EMS_PASSWORD:?run deploy/up}
      BROKER_VIEWER_PASSWORD: ${BROKER_VIEWER_PASSWORD:?run deploy/up}
      BROKER_ADMIN_PASSWORD: ${BROKER_ADMIN_PASSWORD:?run deploy/up}
    volumes:
      - rabbitmq:/var/lib/rabbitmq
      - ./deploy/rabbitmq/gridpab.conf:/etc/rabbitmq/conf.d/20-gridpab.conf:ro
      - ./deploy/rabbitmq/definitions:/opt/definitions:ro
    ports:
      - 127.0.0.1:${AMQP_PORT:-5672}:5672
      - 127.0.0.1:${MANAGEMENT_PORT:-15672}:15672
    healthcheck:
      test: [CMD, rabbitmq-diagnostics, -q, check_port_listener, "5672"]
      interval: 15s
      timeout: 15s
      retries: 4
      start_period: 90s
    stop_grace_period: 60s

  gridpab:
    <<: *gridpab
    build:
      context: .
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim-bookworm}
    command: [serve]
    environment:
      GRIDPAB_AMQP_URL: amqp://gridpab@rabbitmq:5672/%2F
      GRIDPAB_AMQP_PASSWORD: ${BROKER_SERVICE_PASSWORD:?run deploy/up}
      GRIDPAB_AREA: ${GRIDPAB_AREA:-demo}
      GRIDPAB_STATE_DIR: /var/lib/gridpab/${GRIDPAB_AREA:-demo}
      # These come from .env or the shell, if set there.
      GRIDPAB_WINDOW:
      GRIDPAB_METHOD:
      GRIDPAB_PARTS:
      GRIDPAB_DEADLINE:
      GRIDPAB_DNE:
      GRIDPAB_AC:
      GRIDPAB_MISMATCH_LIMIT:
      GRIDPAB_REFRESH:
      GRIDPAB_WORKERS:
      GRIDPAB_DEADBAND:
      GRIDPAB_ON_DELAY:
      GRIDPAB_OFF_DELAY:
      GRIDPAB_SHARE_THRESHOLD:
      GRIDPAB_STALE_TELEMETRY:
      GRIDPAB_STALE_BASE_POINT:
      GRIDPAB_RISK:
      GRIDPAB_RISK_THRESHOLD:
      GRIDPAB_RISK_REFRESH:
      GRIDPAB_PLAN_RISK:
      GRIDPAB_CAUTION_ROOM:
      GRIDPAB_CLOCK:
      GRIDPAB_MAX_LAG:
      GRIDPAB_HOLD:
      GRIDPAB_FROZEN_AFTER:
      GRIDPAB_MEMORY_BUDGET:
      GRIDPAB_LOG_LEVEL:
      GRIDPAB_LOG_FORMAT:
    volumes:
      - state:/var/lib/gridpab
    ports:
      - 127.0.0.1:${STATUS_PORT:-8080}:8080
    depends_on:
      rabbitmq: {condition: service_healthy}
    stop_grace_period: 30s

  demo:
    <<: *gridpab
    profiles: [demo]
    # Never the configured area: a replay must not replace a real network.
    command: [demo, --feed, --area, demo]
    environment:
      GRIDPAB_AMQP_URL: amqp://ems@rabbitmq:5672/%2F
      GRIDPAB_AMQP_PASSWORD: ${BROKER_EMS_PASSWORD:?run deploy/up}
    healthcheck: {disable: true}
    depends_on:
      gridpab: {condition: service_healthy}

  # It waits for nothing, so that it can report a service that never comes up.
  prometheus:
    <<: *common
    image: prom/prometheus:v3.5.0
    labels: {gridpab.files: "${PROMETHEUS_FILES:-}"}
    volumes:
      - prometheus:/prometheus
      - ./deploy/prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/prometheus/rules.yml:/etc/prometheus/rules.yml:ro
    ports:
      - 127.0.0.1:${PROMETHEUS_PORT:-9090}:9090
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]
      interval: 10s
      timeout: 5s
      start_period: 30s

  alertmanager:
    <<: *common
    image: prom/alertmanager:v0.34.0
    labels: {gridpab.files: "${ALERTMANAGER_FILES:-}"}
    read_only: true
    tmpfs: [/tmp]
    entrypoint: [sh, -c]
    # With no address for a cluster, it looks for no peers.
    command:
      - >-
        sh /opt/configuration >/tmp/alertmanager.yml && exec alertmanager
        --config.file=/tmp/alertmanager.yml --storage.path=/alertmanager --cluster.listen-address=
    environment:
      ALERT_WEBHOOK_URL: ${ALERT_WEBHOOK_URL:-}
    volumes:
      - alertmanager:/alertmanager
      - ./deploy/alertmanager/configuration:/opt/configuration:ro
    ports:
      - 127.0.0.1:${ALERTMANAGER_PORT:-9093}:9093
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9093/-/ready"]
      interval: 10s
      timeout: 5s
      start_period: 30s

  grafana:
    <<: *common
    image: grafana/grafana:12.3.1
    labels: {gridpab.files: "${GRAFANA_FILES:-}"}
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?run deploy/up}
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/gridpab.json
      # Each of these would reach for the internet.
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_PLUGINS_PUBLIC_KEY_RETRIEVAL_DISABLED: "true"
    volumes:
      - grafana:/var/lib/grafana
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    ports:
      - 127.0.0.1:${GRAFANA_PORT:-3000}:3000
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      timeout: 5s
      start_period: 60s
    depends_on:
      prometheus: {condition: service_healthy}

volumes:
  rabbitmq:
  state:
  prometheus:
  alertmanager:
  grafana:
