health_checks:
  - path: /index.html
