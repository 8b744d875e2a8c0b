import { XMLFault } from './xml-fault';

/** Room for the deepest property list that we write, and shallow enough for a schema to walk by recursion. */
export const MAX_ELEMENT_DEPTH = 512;
export const MAX_ENTITY_DEPTH = 32;

// V8 hashes a string of more than 16,383 characters by its length alone, so many such keys take quadratic time.
const MAX_NAME_LENGTH = 10_000;

/** How many characters the entities of a document this long may stand for, all their uses together. */
export function maxExpansion(documentLength: number): number {
  return 1_000_000 + 2 * documentLength;
}

export function checkName(name: string): string {
  if (name.length <= MAX_NAME_LENGTH) return name;
  throw new XMLFault(`a name or key is longer than the limit of ${MAX_NAME_LENGTH} characters.`);
}
