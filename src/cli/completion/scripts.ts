// A script knows no command, so a saved one outlives upgrades. It gives the line to `gear complete-line` on standard
// input, since the line may have a secret in it. answer.ts describes what comes back.
export const SCRIPTS = {
  bash: `_gear() {
  local kind word
  COMPREPLY=()
  {
    read -r kind
    while IFS=$'\\t' read -r word _; do
      # Readline replaces only what follows the = of --flag=value.
      [[ $COMP_WORDBREAKS == *=* ]] && word=\${word#*=}
      COMPREPLY+=("$word")
    done
  } < <(printf %s "\${COMP_LINE:0:COMP_POINT}" | command gear complete-line 2>/dev/null)
  case $kind in
    files) compopt -o default 2>/dev/null ;;
    directories) compopt -o dirnames 2>/dev/null ;;
  esac
  return 0
}
complete -F _gear gear`,

  zsh: `#compdef gear
_gear() {
  local -a lines
  lines=("\${(@f)$(print -rn -- "\${words[1,CURRENT-1]} $PREFIX" | command gear complete-line 2>/dev/null)}")
  local kind=$lines[1]
  shift lines
  case $kind in
    files) compset -P '--*='; _files ;;
    directories) compset -P '--*='; _files -/ ;;
    *) lines=("\${(@)\${(@)lines/$'\\t'/:}%:}"); _describe -V gear lines ;;
  esac
}
if [[ $funcstack[1] == _gear ]]; then
  _gear "$@"
else
  (( $+functions[compdef] )) || { autoload -Uz compinit && compinit -i }
  compdef _gear gear
fi`,

  fish: `function __gear_complete
    set -l lines (printf %s (commandline -cp | string collect) | command gear complete-line 2>/dev/null)
    set -l flag (commandline -ct | string match -r -- '^--[^=]*=')
    set -l path (commandline -ct | string replace -r -- '^--[^=]*=' '')
    switch "$lines[1]"
        case files
            string join \\n -- "$flag"(__fish_complete_path "$path")
        case directories
            string join \\n -- "$flag"(__fish_complete_directories "$path")
        case words
            string join \\n -- $lines[2..]
    end
end
complete -c gear -e
complete -c gear -f -k -a '(__gear_complete)'`,
};
