import { Argument } from 'commander';
import { SCRIPTS } from '../completion/scripts.ts';
import { type CommonOptions, define, type Register } from '../define.ts';
import { print } from '../output.ts';

const EXAMPLES = [
  'gear completion fish | source        # in ~/.config/fish/config.fish',
  'eval "$(gear completion bash)"       # in ~/.bashrc',
  'eval "$(gear completion zsh)"        # in ~/.zshrc',
];

export const completion: Register = (program) => {
  define(program, 'completion', "print the script for a shell's Tab key", EXAMPLES.join('\n'))
    .addArgument(new Argument('<shell>', 'which one').choices(Object.keys(SCRIPTS)))
    .action((shell: keyof typeof SCRIPTS, options: CommonOptions) =>
      print(options.json, { shell, script: SCRIPTS[shell] }, SCRIPTS[shell]),
    );
};
