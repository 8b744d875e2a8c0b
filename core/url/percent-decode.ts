const ESCAPES = /(?:%[0-9a-f]{2})+/gi;
// The well-formed UTF-8 sequences, by their lead byte; decodeURIComponent refuses the overlong ones among them.
const ONE_CHARACTER = /%[0-7].|%[cd].%[89ab].|%e.(?:%[89ab].){2}|%f.(?:%[89ab].){3}/gi;

/**
 * Turns UTF-8 escapes back into text. It never throws: an escape that is malformed, or is not UTF-8, stays as written.
 *
 * @example percentDecode('a%20b+100%'); // 'a b+100%'
 */
export function percentDecode(text: string, { plusAsSpace = false }: { plusAsSpace?: boolean } = {}): string {
  return (plusAsSpace ? text.replaceAll('+', ' ') : text).replace(
    ESCAPES,
    (run) => decoded(run) ?? run.replace(ONE_CHARACTER, (character) => decoded(character) ?? character),
  );
}

function decoded(escapes: string): string | undefined {
  try {
    return decodeURIComponent(escapes);
  } catch {
    return undefined;
  }
}
