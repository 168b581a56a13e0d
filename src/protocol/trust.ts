import { GearError } from '../base/errors.ts';

/** In place of a pin: the certificate must be one that this machine's authorities vouch for. */
export const SYSTEM = 'system';
/** An agent that is asked for this name shows its own key, whatever --tls-cert it has and however that is renewed. */
export const PEER_NAME = 'peer.gearshift.invalid';

/** What a client asks of a daemon before it sends a secret there. */
export interface Trust {
  /** As `parsePin` gives it. Without one it is `SYSTEM`, unless there is a `firstSight`. */
  pin?: string;
  /** Takes whatever certificate is shown, and is told the pin that holds it from then on. */
  firstSight?: (pin: string) => void;
  allowPlainText?: boolean;
  servername?: string;
}

/** Gives curl's and git's form: `sha256//` and the hash of a public key in base64, several joined by semicolons. */
export function parsePin(text: string): string {
  if (text.trim() === SYSTEM) return SYSTEM;
  const hashes = text
    .trim()
    .split(/[\s,;]+/)
    .map((each) => /^(?:sha256\/\/?)?([A-Za-z0-9+/]{43})=?$/.exec(each)?.[1]);
  if (hashes.every(Boolean)) return hashes.map((hash) => `sha256//${hash}=`).join(';');
  // It is not quoted: it may be a token given by mistake.
  throw new GearError(
    'usage',
    'The pin is not valid: one is sha256// and 44 more characters.',
    "Copy what `gear pin` prints on the daemon's host.",
  );
}

/** Strictly: a name such as 127.example.com is not. */
export function staysOnHost(host: string | undefined): boolean {
  return /^((::ffff:)?127(\.\d+){3}|localhost|::1)$/.test(host ?? '');
}

export function plainTextAllowedByEnvironment(): boolean {
  return /^(1|true|yes)$/i.test(process.env.GEAR_ALLOW_PLAIN_TEXT ?? '');
}
