#!/bin/sh
# Stands in for uv, Poetry, Pipenv and PDM in a deployment. Its virtualenv is complete and on the PATH, so
# "TOOL run COMMAND" only runs the command. Anything else goes to the host's tool of this name.
tool=${0##*/}
own=$(cd "${0%/*}" && pwd -P)

if [ "${1-}" != run ]; then
  IFS=:
  for directory in $PATH; do
    [ -x "$directory/$tool" ] && [ "$(cd "$directory" && pwd -P)" != "$own" ] && exec "$directory/$tool" "$@"
  done
  echo "$tool is not installed on this host. In a deployment, only \"$tool run COMMAND\" works without it." >&2
  exit 127
fi

shift
while [ $# -gt 0 ]; do
  case $1 in
    --) shift; break ;;
    -m | --module) shift; exec python -m "$@" ;;
    --directory) cd "$2" || exit; shift 2 ;;
    --directory=*) cd "${1#*=}" || exit; shift ;;
    -w | --with | --with=* | --with-* | --env-file | --env-file=* | --extra | --extra=* | --all-extras | --group | --group=*)
      echo "\"$tool run ${1%%=*}\" does not work in a deployment. List the packages among the app's main dependencies, and set variables with \"gear env\"." >&2
      exit 2 ;;
    -p | --python | --package | --project | --no-group | --cache-dir) shift 2 ;;
    -*) shift ;;
    *) break ;;
  esac
done

case $tool in pipenv | pdm) exec python -m gearshift_runtime.named_scripts "$tool" "$@" ;; esac
case ${1-} in *.py) exec python "$@" ;; esac
exec "$@"
