# What hooks written for OpenShift v2 expect after `source $OPENSHIFT_CARTRIDGE_SDK_BASH`.

client_result() { printf '%s\n' "$*"; }
client_message() { printf '%s\n' "$*"; }
client_error() { printf '%s\n' "$*" >&2; }
client_debug() { :; }

marker_present() {
  [ -e "${OPENSHIFT_REPO_DIR}.openshift/markers/$1" ] || [ -e "${OPENSHIFT_REPO_DIR}.gear/markers/$1" ]
}
hot_deploy_marker_is_present() { marker_present hot_deploy; }
force_clean_build_enabled_for_latest_deployment() { marker_present force_clean_build; }

# wait_for_stop PID: for up to a minute.
wait_for_stop() {
  for _ in $(seq 600); do
    kill -0 "$1" 2>/dev/null || return 0
    sleep 0.1
  done
  return 1
}

# Each takes a list separated by colons and a directory, and prints the new list.
path_remove() { printf '%s\n' "$1" | tr : '\n' | grep -vxF -e "$2" -e '' | paste -sd : -; }
path_append() { printf '%s\n' "$(path_remove "$1" "$2"):$2" | sed 's/^://'; }
path_prepend() { printf '%s\n' "$2:$(path_remove "$1" "$2")" | sed 's/:$//'; }
