import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'rolldown';
import { billOfMaterials, bundledPackages, licenceTexts } from './bundled-packages.js';

// Bundles each program of src/ to the same path in dist/. Node finds and loads one CommonJS file several times faster
// than hundreds of modules, and keeps less of it in memory.
const PROGRAMS = [
  'cli/main',
  'router/main',
  'supervise/log-keeper-main',
  'artifact/unpack-main',
  'cartridges/static-server',
  'cartridges/php-config',
];
// The dashboard's style sheets, of which a later one overrides an earlier.
const STYLES = ['base', 'parts', 'pages', 'release', 'charts'];

const bundles = await Promise.all([...PROGRAMS.map(bundle), bundleDashboard()]);
writeFileSync('dist/package.json', '{ "type": "commonjs" }\n');
const packages = bundledPackages(bundles.flat());
writeFileSync('dist/LICENSES.txt', licenceTexts(packages));
writeFileSync('dist/sbom.cdx.json', `${JSON.stringify(billOfMaterials(packages), null, 2)}\n`);

async function bundle(program) {
  const [folder, name] = program.split('/');
  const built = await build({
    input: { [name]: `src/${program}.ts` },
    platform: 'node',
    transform: { target: 'node20.19' },
    // ws takes these native speed-ups where they are installed.
    external: ['bufferutil', 'utf-8-validate'],
    plugins: [
      {
        name: 'finish',
        generateBundle(_, files) {
          for (const chunk of Object.values(files))
            chunk.code = toAscii(folder === 'cli' ? loadingLazily(chunk.code) : chunk.code);
        },
      },
    ],
    output: {
      dir: join('dist', folder),
      format: 'cjs',
      strict: true,
      // A command loads only its own part. The others are single files, so a hash of one tells its release.
      codeSplitting: folder === 'cli',
      // A dynamic import() would start Node's loader of ES modules.
      dynamicImportInCjs: false,
      comments: false,
      // A process keeps its source in memory. Names stay, for stack traces.
      minify: { mangle: false, compress: false, codegen: { removeWhitespace: true } },
    },
  });
  return chunksOf(built, folder);
}

async function bundleDashboard() {
  const built = await build({
    input: 'src/dashboard/main.tsx',
    platform: 'browser',
    transform: { target: 'es2023' },
    output: { dir: 'dist/dashboard', format: 'esm', comments: false, minify: true },
  });
  const styles = STYLES.map((name) => readFileSync(`src/dashboard/styles/${name}.css`, 'utf8'));
  writeFileSync('dist/dashboard/main.css', styles.join('\n'));
  for (const file of ['index.html', 'icon.svg'])
    copyFileSync(`src/dashboard/${file}`, `dist/dashboard/${file}`);
  return chunksOf(built, 'dashboard');
}

function chunksOf({ output }, folder) {
  return output.map(({ fileName, moduleIds = [] }) => ({ file: `dist/${folder}/${fileName}`, moduleIds }));
}

/** One character beyond Latin-1 makes V8 keep a whole file at two bytes a character. */
function toAscii(code) {
  return code.replace(/[\x80-\uffff]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** These parts of Node take milliseconds each to load, and most commands never call them. */
function loadingLazily(code) {
  const imports =
    /=require\(("node:(?:child_process|fs\/promises|http|os|readline|stream\/consumers)")\)(?=;)/g;
  return code.replace(imports, '=new Proxy({},{get:(_,key)=>require($1)[key]})');
}
