// @module-tag heavy
import { describe } from 'vitest';
import { useAgent } from '../support/agent.ts';
import { hasApache, hasPhp } from '../support/php.ts';
import { trySite } from './php-site.ts';

const agent = useAgent();

describe.runIf(hasPhp() && hasApache())('PHP', () => {
  for (const server of ['nginx', 'Caddy', 'Apache']) trySite(server, agent);
});
