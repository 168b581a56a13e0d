// A step is named by what it changes, with ids and times left out. So it has the same name in every run, in whatever
// order the daemon's background work falls, and a new field or file gets a name with no change here.
const fs = require('node:fs');

/** `writes`: it stores something, so a full disk fails it. `during`: the activation's or the journal's step. */
exports.describeRename = (home, from, to) => {
  if (!to.startsWith(`${home}/`) || !fs.lstatSync(from, { throwIfNoEntry: false })) return undefined;
  const [source, target] = [from, to].map((path) => placeOf(path.replace(`${home}/`, '')));
  // Spares are laid out if there is time between two deploys, and no restart uses them.
  if (`${source} ${target}`.includes('cache/spare')) return undefined;
  // Build logs are saved by the clock, and no restart depends on them.
  if (target.startsWith('builds/')) return undefined;
  if (from !== `${to}.tmp`) return { label: `move ${source} to ${target}`, writes: false };
  if (!to.endsWith('.json')) return { label: `write ${target}`, writes: true };

  const [before, after] = [to, from].map((path) => fs.existsSync(path) && JSON.parse(fs.readFileSync(path)));
  const changed = before
    ? Array.from(new Set(changes(before, after, '')), String)
        .sort()
        .join(' ')
    : 'new';
  const journal = after.record?.rollout;
  const step = journal?.steps[journal.at]?.type;
  return {
    label: `write ${target}${step ? ` at ${step}` : ''}: ${changed.replaceAll('record.', '')}`,
    writes: true,
    during: step ?? after.activation?.step,
  };
};

exports.describeGit = (argv) => {
  const command = argv.find((word) => ['update-ref', 'symbolic-ref', 'fetch'].includes(word));
  return command && argv.includes('git') ? { label: `git ${command}`, writes: false } : undefined;
};

function placeOf(path) {
  return path
    .replace(/^(gears|apps)\/[^./][^/]*\//, '')
    .replace(/(cache\/files)\/.*/, '$1/*')
    .replace(/[\d_]*[\da-f-]{8,}/g, '*');
}

function* changes(before, after, path) {
  if (JSON.stringify(before) === JSON.stringify(after)) return;
  if ([before, after].every((list) => Array.isArray(list) && list.every((entry) => entry?.id))) {
    const byId = (list, id) => list.find((entry) => entry.id === id);
    for (const { id } of [...before, ...after]) yield* changes(byId(before, id), byId(after, id), path);
  } else if (isObject(before) && isObject(after) && before.id === after.id) {
    for (const key of Object.keys({ ...before, ...after }))
      yield* changes(before[key], after[key], path ? `${path}.${key}` : key);
  } else if (isObject(after)) yield `+${path}`;
  else if (isObject(before)) yield `-${path}`;
  else yield isWord(after) ? `${path}=${after}` : path;
}

function isObject(value) {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function isWord(value) {
  return typeof value === 'boolean' || (typeof value === 'string' && /^(?![a-f]+$)[a-z-]+$/.test(value));
}
