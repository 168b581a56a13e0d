import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import express from 'express';

// An ordinary app: it has no signal handler, and knows nothing of how it is deployed.
const VERSION = 'v1';
const app = express();

app.get('/', (_request, response) => response.send(`Hello from shop ${VERSION}\n`));
app.get('/healthz', (_request, response) => response.send('ok\n'));

// A slow route, so that every deploy finds requests under way. The data directory outlives deployments.
app.all('/orders/:id', express.text(), async (request, response) => {
  appendFileSync(join(process.env.GEAR_DATA_DIR ?? '.', 'orders.log'), `${request.params.id}\n`);
  await setTimeout(300);
  response.json({ version: VERSION, id: request.params.id, body: request.body ?? '' });
});

app.listen(process.env.PORT ?? 3000, () => console.log(`shop ${VERSION} is listening`));
