# Loaded through BASH_ENV by the bash scripts of an OpenShift v2 app. Their stock start hook pipes into
# /usr/bin/logshifter. bash looks for a function first, even by that name, and the app's output is its log already.
if ! shopt -oq posix; then
  eval 'function /usr/bin/logshifter { cat; }'
fi
logshifter() { cat; }
