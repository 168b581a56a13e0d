import { GearError, messageOf } from '../base/errors.ts';
import { lineOfJsonFault } from '../base/json.ts';
import { readAppFile } from './config-file.ts';

/** Reads a JSON file of the app's that holds an object. Undefined if there is no such file. */
export function readAppJson(repo: string, name: string): object | undefined {
  const source = readAppFile(repo, name);
  if (source === undefined) return undefined;
  const refuse = (line: number, cause: string): GearError =>
    new GearError('invalid_config', `${name}:${line}: ${cause}.`, 'Correct the JSON.');
  let value: unknown;
  try {
    value = JSON.parse(source);
  } catch (error) {
    const cause = messageOf(error).replace(/( in JSON at position|, (\.\.\.)?").*/s, '');
    throw refuse(lineOfJsonFault(source), cause);
  }
  if (typeof value !== 'object' || value === null || Array.isArray(value))
    throw refuse(1, 'expected an object');
  return value;
}
