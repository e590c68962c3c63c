global:
  scrape_interval: 5s
  evaluation_interval: 5s
rule_files: [alerts.yaml]
scrape_configs:
  - job_name: murmur
    authorization: { credentials_file: /run/secrets/metrics-token }
    static_configs:
      - targets: ["node-1:9080", "node-2:9080", "node-3:9080"]
