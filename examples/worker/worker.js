const { writeFileSync } = require('node:fs');

// GEAR_PROCESS is worker.1, worker.2 and so on.
const { GEAR_PROCESS: name, GEAR_TMP_DIR: tmp } = process.env;

function work() {
  console.log(`${name} found the queue empty`);
  // The health check in application.yml looks at this file's age.
  writeFileSync(`${tmp}${name}.beat`, '');
}

work();
const timer = setInterval(work, 10_000);

// No router can count a worker's jobs, so it finishes its own when asked to stop.
process.on('SIGTERM', () => clearInterval(timer));
