// Loaded into a daemon with `node --require`, so the product needs no switch for tests. It sees every rename and every
// git command that moves refs, notes each as a step, and at the step that the test has named, waits or fails the write.
const { ChildProcess } = require('node:child_process');
const fs = require('node:fs');
const { syncBuiltinESMExports } = require('node:module');
const { describeGit, describeRename } = require('./steps.cjs');

const MOST_WAIT_MS = 120_000;
const home = process.env.GEAR_HOME;
const file = (name) => `${home}/../tripwire/${name}`;

const { renameSync } = fs;
fs.renameSync = (from, to) => {
  const done = begin(describeRename(home, String(from), String(to)));
  renameSync(from, to);
  done();
};

const { rename } = fs.promises;
fs.promises.rename = async (from, to) => {
  const done = begin(describeRename(home, String(from), String(to)));
  await rename(from, to);
  done();
};

// Every way to start a process ends here, whoever has kept a reference to which function.
const { spawn } = ChildProcess.prototype;
ChildProcess.prototype.spawn = function (options) {
  this.once('exit', begin(describeGit(options.args)));
  return spawn.call(this, options);
};

syncBuiltinESMExports();

/** Returns what to call once the step is done. */
function begin(step) {
  const order = step && JSON.parse(read('order') ?? 'null');
  if (!order) return () => {};
  const line = JSON.stringify(step);
  const earlier = (read('steps') ?? '').split('\n').filter((each) => each.startsWith(labelled(step)));
  fs.appendFileSync(file('steps'), `${line}\n`);
  const named = step.label === order.label && earlier.length + 1 === order.nth;

  if (named && order.does.startsWith('fail')) fs.writeFileSync(file('reached'), '');
  const full = order.does === 'fail from here' && read('reached') !== undefined;
  if (step.writes && (full || (named && order.does === 'fail once')))
    throw Object.assign(new Error('ENOSPC: no space left on device, write'), {
      code: 'ENOSPC',
      errno: -28,
      syscall: 'write',
    });

  if (named && order.does === 'wait before') wait();
  return named && order.does === 'wait after' ? wait : () => {};
}

function labelled({ label }) {
  return `{"label":${JSON.stringify(label)},`;
}

/** Nothing else runs in the daemon until the test withdraws its order, or kills it. */
function wait() {
  fs.writeFileSync(file('reached'), '');
  const deadline = performance.now() + MOST_WAIT_MS;
  while (fs.existsSync(file('order')) && performance.now() < deadline)
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2);
}

function read(name) {
  try {
    return fs.readFileSync(file(name), 'utf8');
  } catch (error) {
    if (error.code === 'ENOENT') return undefined;
    throw error;
  }
}
