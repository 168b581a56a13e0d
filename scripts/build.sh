#!/bin/sh
# Installs the locked dependencies unless they are in place, and bundles src/ to dist/.
# With --tools, also compiles the demo and the benchmarks to out/.
set -eu
cd "$(dirname "$0")/.."

# npm writes node_modules/.package-lock.json at the end of every install.
if [ ! -x node_modules/.bin/rolldown ] || [ -n "$(find package-lock.json -newer node_modules/.package-lock.json 2>&1)" ]; then
  # The last three flags undo what `npm install --global <git URL>` and `npm pack --dry-run` hand down.
  npm ci --include=dev --ignore-scripts --no-audit --no-fund --prefer-offline --global=false --prefix . --dry-run=false >&2
fi

rm -rf dist
node scripts/bundle.js >&2
chmod +x dist/cli/main.js
if [ "${1-}" = --tools ]; then
  node_modules/.bin/tsc -p tsconfig.tools.json >&2
fi

# For `npm install --global <git URL>`, npm prepares a temporary clone with an install that is itself global. That
# leaves a link to the clone where the package is about to be unpacked, so put the directory back.
case "${npm_config_global-}:${_PACOTE_NO_PREPARE_-}:$PWD" in
  true::*/git-clone*)
    installed="$(npm root --global)/gearshift"
    if [ -L "$installed" ] && [ "$installed" -ef . ]; then rm "$installed" && mkdir "$installed"; fi
    ;;
esac
