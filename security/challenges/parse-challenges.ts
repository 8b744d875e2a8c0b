/** One challenge of a WWW-Authenticate header. The scheme and the parameters' names are in lower case. */
export interface Challenge {
  readonly scheme: string;
  readonly parameters: ReadonlyMap<string, string>;
}

// A word, alone or with a value. Every part after the word is optional, so a match never fails and backtracks.
const ITEM = /([^\s,="]+)(?:[ \t]*(=+)[ \t]*(?:"((?:[^"\\]|\\.)*)"?|([^\s,]*)))?/gs;

/** Reads RFC 9110 §11.6.1, where commas separate both the challenges and their parameters. */
export function parseChallenges(header = ''): Challenge[] {
  const challenges: { scheme: string; parameters: Map<string, string> }[] = [];
  for (const [, word = '', equals, quoted, bare] of header.matchAll(ITEM)) {
    // A token68, as in "Negotiate abc==", reads as a scheme or a parameter that nobody asks for.
    if (!equals) challenges.push({ scheme: word.toLowerCase(), parameters: new Map() });
    else challenges.at(-1)?.parameters.set(word.toLowerCase(), quoted?.replace(/\\(.)/gs, '$1') ?? bare ?? '');
  }
  return challenges;
}
