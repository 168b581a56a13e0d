#!/usr/bin/env bash
# Tries what a new user does, from fresh clones of HEAD: both demos, and the package installed from `npm pack`
# and from a git URL.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
export GEAR_HOME=$scratch/home
unset GEAR_URL GEAR_TOKEN
demo=
clean_up() {
  if [ -n "$demo" ]; then kill -s TERM -- "-$demo" || true; wait "$demo" || true; fi
  if [ -d "$GEAR_HOME" ]; then node "$project/dist/cli/main.js" down >/dev/null; fi
  rm -rf "$scratch"
}
trap clean_up EXIT

fail() { echo "FAILED: $*" >&2; exit 1; }

# wait_for PID FILE PATTERN: until the process has written the pattern.
wait_for() {
  for _ in $(seq 3000); do
    grep -q "$3" "$2" && return
    kill -0 "$1" 2>/dev/null || break
    sleep 0.1
  done
  cat "$2" >&2
  fail "no \"$3\" in the output"
}

# expect_page PORT TEXT
expect_page() {
  local page
  page=$(node -e 'require("http").get({ host: "127.0.0.1", port: process.argv[1], headers: { host: "shop.localhost" } }, (r) => r.pipe(process.stdout))' "$1")
  [ "$page" = "$2" ] || fail "expected \"$2\", got \"$page\""
}

main_job() {
  local gear=$1/bin/gear agent port
  "$gear" agent --listen 127.0.0.1:0 --http 127.0.0.1:0 >"$scratch/agent.log" 2>&1 &
  agent=$!
  wait_for "$agent" "$scratch/agent.log" 'app traffic'
  port=$(sed -n 's/.*app traffic.*://p' "$scratch/agent.log")
  cp -r "$1/lib/node_modules/gearshift/examples/shop" "$scratch/shop"
  (
    cd "$scratch/shop"
    commit() { git add --all && git -c user.name=CI -c user.email=ci@example.com commit --quiet -m "$1"; }
    git init --quiet --initial-branch=main
    commit v1
    "$gear" create shop
    git push gear main
    sed -i "s/'v1'/'v2'/" server.js
    commit v2
    git push gear main
    expect_page "$port" 'Hello from shop v2'
    "$gear" rollback
    expect_page "$port" 'Hello from shop v1'
  )
  "$gear" down
  wait "$agent"
  rm -rf "$scratch/shop" "$scratch/agent.log" "$GEAR_HOME"
}

echo '== npm start'
git clone --quiet "$project" "$scratch/demo"
# Job control gives the demo a process group, which gets SIGINT as a terminal would send it.
set -m
(cd "$scratch/demo" && exec npm start) >"$scratch/demo.log" 2>&1 </dev/null &
demo=$!
set +m
wait_for "$demo" "$scratch/demo.log" 'Ctrl-C stops'
grep -E '^[1-9][0-9]* requests served, 0 lost' "$scratch/demo.log" || fail 'the demo lost requests'
expect_page "$(sed -n 's/^The app is up at.*://p' "$scratch/demo.log")" 'Hello from shop v2'
demo_root=$(sed -n 's|^  \. \(.*\)/env.sh$|\1|p' "$scratch/demo.log")
[ -d "$demo_root" ] || fail 'the demo names no directory'
kill -s INT -- "-$demo"
wait "$demo" || true
wait_for $$ "$scratch/demo.log" '^Done'
demo=
[ ! -e "$demo_root" ] || fail "Ctrl-C left $demo_root"

echo '== npm run demo:fleet'
(cd "$scratch/demo" && npm run demo:fleet) >"$scratch/fleet.log" 2>&1 </dev/null || { cat "$scratch/fleet.log" >&2; fail 'the fleet demo failed'; }
grep -E '^[1-9][0-9]* requests served, 0 lost' "$scratch/fleet.log" || fail 'the fleet demo lost requests'

echo '== installed from npm pack'
git clone --quiet "$project" "$scratch/packed"
(cd "$scratch/packed" && npm install --global --ignore-scripts --prefix "$scratch/from-pack" "./$(npm pack --silent)")
rm -rf "$scratch/packed"
main_job "$scratch/from-pack"

echo '== installed from a git URL'
git clone --quiet "$project" "$scratch/origin"
(cd "$scratch" && npm install --global --prefix "$scratch/from-git" "git+file://$scratch/origin")
rm -rf "$scratch/origin"
main_job "$scratch/from-git"
echo 'The demos and both installs work.'
