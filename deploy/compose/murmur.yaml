cluster:
  seeds: [node-1, node-2, node-3]
  expect: 3
cache:
  max_memory: 1GB
auth:
  tokens:
    - { id: prometheus, token_env: METRICS_TOKEN, scopes: [read] }
