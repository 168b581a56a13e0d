processes:
  worker:
    count: 2
    health_checks:
      - command: find "$GEAR_TMP_DIR$GEAR_PROCESS.beat" -mmin -1 | grep -q .
