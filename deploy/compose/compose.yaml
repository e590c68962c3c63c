# Three nodes, Prometheus and Grafana. docs/deployment.md says how to make the secrets.
name: murmur

x-node: &node
  image: murmur:0.1.0
  build: { context: ../.., dockerfile: deploy/Dockerfile }
  restart: unless-stopped
  stop_grace_period: 30s
  read_only: true
  cap_drop: [ALL]
  configs: [{ source: murmur, target: /etc/murmur.yaml }]
  environment:
    MURMUR_CONFIG: /etc/murmur.yaml
    MURMUR_CLUSTER_KEY: ${MURMUR_CLUSTER_KEY:?put a secret in .env}
    MURMUR_AUTH_TOKEN: ${MURMUR_AUTH_TOKEN:?put a secret in .env}
    METRICS_TOKEN: ${METRICS_TOKEN:?put a secret in .env}
  healthcheck:
    test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9080/health')"]
    interval: 5s
    start_period: 2m

services:
  node-1:
    <<: *node
    command: [serve, --node-id, node-1]
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:9080:9080"]
    volumes: ["node-1:/data"]
  node-2:
    <<: *node
    command: [serve, --node-id, node-2]
    ports: ["127.0.0.1:8081:8080", "127.0.0.1:9081:9080"]
    volumes: ["node-2:/data"]
  node-3:
    <<: *node
    command: [serve, --node-id, node-3]
    ports: ["127.0.0.1:8082:8080", "127.0.0.1:9082:9080"]
    volumes: ["node-3:/data"]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    secrets: [metrics-token]
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yaml:/etc/prometheus/alerts.yaml:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?put a secret in .env}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/murmur.json
    volumes:
      - ./grafana-datasource.yaml:/etc/grafana/provisioning/datasources/murmur.yaml:ro
      - ./grafana-dashboards.yaml:/etc/grafana/provisioning/dashboards/murmur.yaml:ro
      - ../grafana/murmur.json:/etc/grafana/dashboards/murmur.json:ro
      - grafana:/var/lib/grafana

configs:
  murmur: { file: ./murmur.yaml }

secrets:
  metrics-token: { environment: METRICS_TOKEN }

volumes: { node-1: {}, node-2: {}, node-3: {}, prometheus: {}, grafana: {} }
