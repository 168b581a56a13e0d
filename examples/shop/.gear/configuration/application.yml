health_checks:
  - path: /healthz
