global:
  scrape_interval: 2s

scrape_configs:
  - job_name: freshcdn
    authorization:
      credentials_file: /run/secrets/token
    static_configs:
      - targets: ["origin:8001", "edge-0:8081", "edge-1:8081"]
