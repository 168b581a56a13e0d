import { allocateAddress } from '../../src/supervise/address.ts';

/** Free on every address, and below the ports that the kernel hands out, so no connection takes it meanwhile. */
export const freePort = async () => (await allocateAddress()).port;
