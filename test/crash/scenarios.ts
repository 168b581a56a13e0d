const RELEASE = { Procfile: 'web: exec node server.js\nrelease: true\n' };
const WORKER = { Procfile: 'web: exec node server.js\nworker: exec sleep 3600\n' };
const DEPENDENCY = { 'node_modules/left-pad/index.js': 'module.exports = String;\n' };
const RECREATE = { deploy_strategy: 'recreate' };
const ONE_STEP = { canary_steps: '50%:0s', canary_min_requests: 1, canary_latency_margin: '600000ms' };
const BLUE_GREEN_STEPS = ['starting', 'finishing'];
const RECREATE_STEPS = ['starting', 'stopping', 'replacing', 'finishing'];

// Each of these makes ready for a command, and gives it with the version that serves once it has succeeded.

async function push(rig) {
  await rig.makeVersion();
  return { argv: ['git', 'push', 'gear', 'main'], goal: `v${rig.latest}` };
}

async function upload(rig) {
  await rig.makeVersion();
  return { argv: ['gear', 'deploy', 'app.tgz'], goal: `v${rig.latest}` };
}

const rollback =
  (...flags) =>
  (_rig, { kept }) => ({ argv: ['gear', 'rollback', ...flags], goal: kept[1] });

function prune(_rig, { serving }) {
  return { argv: ['gear', 'config', 'keep_deployments', '1'], goal: serving };
}

async function distribute(rig, { serving }) {
  await rig.makeVersion();
  return { argv: ['gear', 'distribute', (await rig.deploy('prepare')).id], goal: serving };
}

async function activateOnHead(rig) {
  await rig.makeVersion();
  const { id } = await rig.deploy('prepare');
  return { argv: ['gear', 'activate', id, '--disable-missing'], goal: `v${rig.latest}` };
}

async function canary(rig) {
  await rig.makeVersion();
  return { argv: ['gear', 'canary', (await rig.deploy('prepare')).id, '--wait'], goal: `v${rig.latest}` };
}

/**
 * `covers` are the kinds of step that its undisturbed run must show. `lanes` is how many sets of daemons share its
 * cases. The longest come first, so that none is left to run alone at the end.
 */
export const SCENARIOS = [
  {
    name: 'an in-place rollout of a push',
    scaled: true,
    source: 'git',
    command: push,
    covers: ['activate', 'check'],
    lanes: 3,
  },
  {
    name: 'a scale-replace rollout',
    scaled: true,
    source: 'binary',
    command: rollback('--method', 'scale-replace'),
    covers: ['create', 'activate', 'rotate-in', 'remove'],
    lanes: 3,
  },
  {
    name: 'an in-place rollout under recreate',
    scaled: true,
    source: 'binary',
    config: RECREATE,
    command: rollback(),
    covers: ['rotate-out', 'activate', 'rotate-in'],
    lanes: 2,
  },
  {
    name: 'a rollout that disables a gear',
    scaled: true,
    disables: true,
    source: 'binary',
    command: activateOnHead,
    covers: ['disable'],
    lanes: 3,
  },
  {
    name: 'a canary in a fleet',
    scaled: true,
    source: 'binary',
    config: ONE_STEP,
    command: canary,
    covers: ['activate'],
    lanes: 3,
  },
  {
    name: 'a distribution',
    scaled: true,
    source: 'binary',
    files: DEPENDENCY,
    command: distribute,
    covers: [],
  },
  { name: 'a blue-green push', source: 'git', files: RELEASE, command: push, covers: BLUE_GREEN_STEPS },
  { name: 'a push under recreate', source: 'git', config: RECREATE, command: push, covers: RECREATE_STEPS },
  {
    name: 'a blue-green artifact',
    source: 'binary',
    files: WORKER,
    command: upload,
    covers: BLUE_GREEN_STEPS,
  },
  {
    name: 'an artifact under recreate',
    source: 'binary',
    files: DEPENDENCY,
    config: RECREATE,
    command: upload,
    covers: RECREATE_STEPS,
  },
  {
    name: 'a warm rollback',
    source: 'binary',
    config: { standby_seconds: 3600 },
    command: rollback(),
    covers: BLUE_GREEN_STEPS,
  },
  {
    name: 'a canary on one gear',
    source: 'binary',
    config: ONE_STEP,
    command: canary,
    covers: BLUE_GREEN_STEPS,
  },
  { name: 'a cold rollback', source: 'binary', command: rollback(), covers: BLUE_GREEN_STEPS },
  { name: 'a prune', source: 'git', config: { keep_deployments: 3 }, command: prune, covers: [] },
];
