# FRESHCDN_TOKEN=$(openssl rand -hex 16) docker compose up --build
# The origin then prints the link to its console.
name: freshcdn

x-freshcdn: &freshcdn
  build: .
  user: "10001"
  init: true
  cap_drop: [ALL]
  environment:
    FRESHCDN_TOKEN: ${FRESHCDN_TOKEN:?set FRESHCDN_TOKEN to a secret for the admin ports}
  volumes:
    - ./deploy/scenario.toml:/etc/freshcdn/scenario.toml:ro

x-probe: &probe
  interval: 3s
  timeout: 3s
  retries: 5
  start_period: 60s

x-edge: &edge
  <<: *freshcdn
  depends_on:
    origin: {condition: service_healthy}
  healthcheck:
    <<: *probe
    test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8081/healthz')"]

services:
  redis:
    image: valkey/valkey:9-alpine
    user: valkey
    command: [valkey-server, --save, ""]
    healthcheck:
      <<: *probe
      test: [CMD, valkey-cli, ping]

  origin:
    <<: *freshcdn
    command: [origin, /etc/freshcdn/scenario.toml, --redis, "redis://redis:6379",
              --listen, "0.0.0.0:8000", --admin, "0.0.0.0:8001"]
    ports: ["127.0.0.1:8000:8000", "127.0.0.1:8001:8001"]
    depends_on:
      redis: {condition: service_healthy}
    healthcheck:
      <<: *probe
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8001/healthz')"]

  edge-0:
    <<: *edge
    command: [edge, --scenario, /etc/freshcdn/scenario.toml, --index, "0", --upstream, "http://origin:8000",
              --redis, "redis://redis:6379", --listen, "0.0.0.0:8080", --admin, "0.0.0.0:8081"]
    ports: ["127.0.0.1:8080:8080"]

  edge-1:
    <<: *edge
    command: [edge, --scenario, /etc/freshcdn/scenario.toml, --index, "1", --upstream, "http://origin:8000",
              --redis, "redis://redis:6379", --listen, "0.0.0.0:8080", --admin, "0.0.0.0:8081"]
    ports: ["127.0.0.1:8082:8080"]

  locust-master:
    <<: *freshcdn
    command: [locust, --master, --master-bind-host, 0.0.0.0, --master-bind-port, "5557", --expect-workers, "2",
              --autostart, --web-host, 0.0.0.0, --web-port, "8089", --origin-admin, "http://origin:8001",
              --host, "http://edge-0:8080,http://edge-1:8080"]
    ports: ["127.0.0.1:8089:8089"]
    depends_on:
      edge-0: {condition: service_healthy}
      edge-1: {condition: service_healthy}
    healthcheck:
      <<: *probe
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8089/')"]

  locust-worker:
    <<: *freshcdn
    command: [locust, --worker, --master-host, locust-master, --master-port, "5557"]
    deploy:
      replicas: 2
    depends_on:
      locust-master: {condition: service_healthy}
    # A worker listens on no port, and exits when it loses its master. This checks that the master is in reach.
    healthcheck:
      <<: *probe
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://locust-master:8089/')"]

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./deploy/prometheus.yml:/etc/prometheus/prometheus.yml:ro
    secrets: [token]
    ports: ["127.0.0.1:9090:9090"]
    healthcheck:
      <<: *probe
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/freshcdn.json
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]
    depends_on:
      prometheus: {condition: service_healthy}
    healthcheck:
      <<: *probe
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]

secrets:
  token:
    environment: FRESHCDN_TOKEN
