// @module-tag heavy
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { succeeded, useAgent } from '../support/agent.ts';
import { canIsolate, usePrivateEtc } from '../support/isolation.ts';
import { hasGo, PAGE } from './go-project.ts';
import { tryFrameworks } from './trial.ts';

const gin = (version) => `package main

import "github.com/gin-gonic/gin"

func main() {
	router := gin.Default()
	router.Static("/static", "./static")
	router.GET("/", func(c *gin.Context) { c.Data(200, "text/html", []byte(\`${PAGE(version)}\`)) })
	router.GET("/items/:id", func(c *gin.Context) { c.String(200, "Item %s in %s", c.Param("id"), gin.Mode()) })
	router.POST("/thanks", func(c *gin.Context) { c.String(200, "Thanks %s", c.PostForm("name")) })
	router.Run()
}
`;

// These workers import little, so that a build with an empty cache is short.
const worker = (text, imports = '') => `package main

import (
	"time"
	${imports}
)

func main() {
	println(${text})
	time.Sleep(time.Hour)
}
`;

describe.runIf(hasGo())('Go', () => {
  describe('frameworks', () => {
    tryFrameworks([
      {
        name: 'Gin',
        generate: `go mod init example.test/shop
          printf 'package main\\nimport _ "github.com/gin-gonic/gin"\\n' > main.go
          go get github.com/gin-gonic/gin@v1.10.1 && go mod tidy && rm main.go`,
        files: (version) => ({ 'cmd/shop/main.go': gin(version), 'static/site.css': `/* ${version} */` }),
        plan: ['Gin, go cartridge', 'bin/shop'],
        deepLink: ['/items/7', 'Item 7 in release'],
        form: '/',
        oldAssets: false,
      },
    ]);
  });

  describe('builds', { timeout: 600_000 }, () => {
    const { create, sandbox } = useAgent();
    const MODULE = { 'go.mod': 'module example.test/bot\n\ngo 1.19\n' };

    test('a workspace with vendored modules is built with no network, and runs with no go run', async () => {
      const app = await create({
        'go.work': 'go 1.22\n\nuse ./bot\n',
        'bot/go.mod':
          'module example.test/bot\n\ngo 1.22\n\nrequire example.test/words v0.0.0\n\nreplace example.test/words => ../words\n',
        'bot/main.go': worker('words.Hello, os.Args[0]', '"os"\n"example.test/words"'),
        'words/go.mod': 'module example.test/words\n\ngo 1.22\n',
        'words/words.go': 'package words\n\nconst Hello = "hello from"\n',
        Procfile: 'bot: go run ./bot',
      });
      execFileSync('go', ['work', 'vendor'], { cwd: app.path });
      succeeded(await app.gear('env', 'set', 'GOPROXY=off'));
      await app.release({ 'words/words.go': null });
      await expect.poll(app.logs).toContain('hello from bin/bot');

      const ids = (await app.deployments()).map(({ id }) => id);
      succeeded(await app.gear('deploy', '--force-clean-build'));
      expect((await app.deployments()).map(({ id }) => id)).toEqual(ids);
    });

    test('a newer Go that may not be downloaded is refused, with the setting that allows it', async () => {
      const files = { 'go.mod': 'module bot\n\ngo 1.999.0\n', 'main.go': worker('1'), Procfile: 'bot: bot' };
      const app = await create(files, { runtimes: 'host' });
      expect((await app.push()).output).toContain('gear env set GOTOOLCHAIN=auto');
    });

    test('Go asks its proxy for the toolchain that go.mod names', async () => {
      const app = await create({ 'go.mod': 'module bot\n\ngo 1.999.0\n', 'main.go': worker('1') });
      succeeded(await app.gear('env', 'set', 'GOTOOLCHAIN=auto', `GOPROXY=file://${sandbox.root}/empty`));
      expect((await app.push()).output).toContain('downloading go1.999.0');
    });

    test("the compiler's error fails the push", async () => {
      const app = await create({ ...MODULE, 'main.go': 'package main\n\nfunc main() { missing() }\n' });
      expect((await app.push()).output).toContain('undefined: missing');
    });
  });

  describe.runIf(canIsolate())('under isolation', { timeout: 600_000 }, () => {
    const etc = usePrivateEtc();
    const { create } = useAgent({ start: (sandbox) => etc.startAgent(sandbox, '--isolate') });

    test('modules are downloaded once, and are deleted with the app', async () => {
      const main = (version) =>
        worker(`"${version}", xxhash.Sum64String("") > 0`, '"github.com/cespare/xxhash/v2"');
      const app = await create({
        'go.mod': 'module example.test/bot\n\ngo 1.19\n\nrequire github.com/cespare/xxhash/v2 v2.3.0\n',
        'main.go': main('one'),
        Procfile: 'bot: ./bot',
      });
      expect(succeeded(await app.push()).output).toContain('go: downloading');
      expect(readdirSync(join(app.home, 'cache/tools/caches/go/pkg/mod'))).toContain('github.com');
      expect((await app.release({ 'main.go': main('two') })).output).not.toContain('go: downloading');
      await expect.poll(app.logs).toContain('two true');
      succeeded(await app.gear('destroy', app.name, '--yes'));
      expect(existsSync(app.home)).toBe(false);
    });
  });
});
