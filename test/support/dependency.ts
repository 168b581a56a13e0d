import { execFileSync } from 'node:child_process';
import { NODE_APP } from './agent.ts';
import { directoryWith } from './temp.ts';

/** An app with one dependency, from a tarball in its repository. */
export function withDependency(word, scripts = {}) {
  const source = directoryWith({
    'package/package.json': '{"name": "greeting", "version": "1.0.0", "bin": {"greet": "greet.js"}}',
    'package/index.js': `module.exports = '${word}';`,
    'package/greet.js': "#!/usr/bin/env node\nconsole.log(require('.'))",
  });
  const json = { name: 'app', scripts, dependencies: { greeting: 'file:greeting.tgz' } };
  return {
    ...NODE_APP,
    'package.json': JSON.stringify(json),
    'greeting.tgz': execFileSync('tar', ['cz', 'package'], { cwd: source }),
  };
}
