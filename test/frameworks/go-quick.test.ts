// @module-tag slow
import { describe, expect } from 'vitest';
import { hasGo, netHttp } from './go-project.ts';
import { tryFrameworks } from './trial.ts';

describe.runIf(hasGo())('Go', () => {
  tryFrameworks([
    {
      name: 'net/http',
      files: (version) => ({
        'go.mod': 'module example.test/hello\n\ngo 1.19\n',
        'main.go': netHttp(version),
        'static/site.css': `/* ${version} */`,
        Procfile: 'web: hello',
      }),
      plan: ['go cartridge', 'go build -o bin/ .', 'Compiling with Go 1.'],
      deepLink: ['/items/7', 'At /items/7'],
      form: '/',
      oldAssets: false,
      more: expectNoNotice,
    },
  ]);
});

function expectNoNotice(_app, _visitor, output) {
  expect(output).not.toContain('not honoured');
}
