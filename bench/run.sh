#!/bin/sh
# `npm run bench` runs every benchmark, and `npm run bench -- NAME...` some of them. NAME:PART runs one part of
# a benchmark that has parts, as in frameworks:vite.
set -eu
cd "$(dirname "$0")/.."
all='push-to-live frameworks rollback lost-requests canary router artifact footprint rollout many-files many-apps many-agents distribution large-artifact soak'
[ $# -gt 0 ] || set -- $all
for name; do
  [ -f "bench/${name%%:*}.ts" ] || { echo "There is no benchmark \"$name\". There are: $all" >&2; exit 2; }
done

missing=
for need in cap:capistrano sshd:openssh-server ssh-keygen:openssh-client haproxy:haproxy wrk:wrk h2load:nghttp2-client openssl:openssl; do
  PATH=$PATH:/usr/sbin command -v "${need%:*}" >/dev/null || missing="$missing ${need#*:}"
done
[ -z "$missing" ] || { echo "The peers are missing. Install them: sudo apt-get install$missing" >&2; exit 1; }
[ -d bench/peers/node_modules/pm2 ] || npm ci --prefix bench/peers --ignore-scripts --no-audit --no-fund >&2

sh scripts/build.sh --tools
# Where this is set, every Node process reads the file as it starts, which would blur each ratio.
export INSTALL_CA_CERTS="${NODE_EXTRA_CA_CERTS-}"
unset NODE_EXTRA_CA_CERTS
node -p '`Node ${process.version}, ${os.availableParallelism()} cores (${os.cpus()[0].model}). Spreads are median (least to most).`'
for name; do
  case $name in *:*) part=${name#*:} ;; *) part= ;; esac
  node "out/bench/${name%%:*}.js" ${part:+"$part"}
done
