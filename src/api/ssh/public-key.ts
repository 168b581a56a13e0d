import { createHash } from 'node:crypto';
import { GearError } from '../../base/errors.ts';

export interface PublicKey {
  /** Its type and its base64, as in authorized_keys. */
  text: string;
  /** As `ssh-keygen -l` prints it. */
  fingerprint: string;
  comment: string;
}

const TYPES =
  /^(ssh-ed25519|ssh-rsa|ecdsa-sha2-nistp(256|384|521)|sk-(ssh-ed25519|ecdsa-sha2-nistp256)@openssh\.com)$/;
const LEAST_RSA_BITS = 2048;
const WHERE =
  'Give the file that ends in .pub, such as ~/.ssh/id_ed25519.pub. `ssh-keygen -t ed25519` makes one.';

/** Reads OpenSSH's lines, or the block that PuTTY saves (RFC 4716). No error quotes the text, which may be a private key. */
export function parsePublicKeys(text: string): PublicKey[] {
  if (/PRIVATE KEY|^PuTTY-User-Key-File/m.test(text))
    throw new GearError('invalid_input', 'This is a private key, which must stay with you.', WHERE);
  const block = /^-+ BEGIN SSH2 PUBLIC KEY -+$(.*?)^-+ END/ms.exec(
    text.replace(/\\\n/g, '').replace(/^\s+|[ \t]+$/gm, ''),
  )?.[1];
  if (block !== undefined) {
    const comment = /^Comment: *"?(.*?)"?$/im.exec(block)?.[1] ?? '';
    return [keyOf(block.replace(/^.*:.*$/gm, '').replace(/\s/g, ''), comment, 'The key')];
  }
  const keys = text.split('\n').flatMap((line, index) => {
    const [type = '', base64 = '', ...comment] = line.trim().split(/\s+/);
    if (type === '' || type.startsWith('#')) return [];
    const subject = `Line ${index + 1}`;
    if (!/^(ssh|ecdsa|sk)-/.test(type))
      throw new GearError(
        'invalid_input',
        `${subject} does not begin with a key's type, such as ssh-ed25519.`,
        `A key is one line, with no options before it. ${WHERE}`,
      );
    return [keyOf(base64, comment.join(' '), subject)];
  });
  if (keys.length > 0) return keys;
  throw new GearError('invalid_input', 'There is no key in it.', WHERE);
}

function keyOf(base64: string, comment: string, subject: string): PublicKey {
  const refuse = (why: string): GearError => new GearError('invalid_input', `${subject} ${why}.`, WHERE);
  const blob = Buffer.from(base64, 'base64');
  const [name, ...numbers] = (/^[A-Za-z0-9+/]+=*$/.test(base64) && fieldsOf(blob)) || [];
  const type = name?.toString('latin1') ?? '';
  if (numbers.length === 0) throw refuse('is cut short or damaged');
  if (!TYPES.test(type)) throw refuse('is a certificate, or a key of a kind that is no longer safe');
  if (numbers.length !== (type.includes('ed25519') ? 1 : 2) + Number(type.startsWith('sk-')))
    throw refuse('is cut short or damaged');
  if (type === 'ssh-rsa' && (numbers[1]?.length ?? 0) * 8 < LEAST_RSA_BITS)
    throw refuse(`is an RSA key of under ${LEAST_RSA_BITS} bits`);
  return {
    text: `${type} ${blob.toString('base64')}`,
    fingerprint: `SHA256:${createHash('sha256').update(blob).digest('base64').replace(/=+$/, '')}`,
    comment: comment.replace(/\p{Cc}/gu, '').slice(0, 100),
  };
}

/** Each field has its length before it (RFC 4251, section 5). Undefined unless they fill the blob exactly. */
function fieldsOf(blob: Buffer): Buffer[] | undefined {
  const fields: Buffer[] = [];
  let at = 0;
  while (at + 4 <= blob.length) fields.push(blob.subarray(at + 4, (at += 4 + blob.readUInt32BE(at))));
  return at === blob.length ? fields : undefined;
}
