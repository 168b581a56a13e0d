#!/bin/sh
# What a CI job does: build, then pack the result. The host builds nothing. Then:
#
#   gear create api --type binary
#   gear deploy -a api app.tar.gz
set -eu

output=$(mktemp -d)
cp "$(dirname "$0")/src/server.js" "$output"
date -u +%F > "$output/built-on.txt"
echo 'web: node server.js' > "$output/Procfile"

tar czf app.tar.gz -C "$output" .
rm -r "$output"
