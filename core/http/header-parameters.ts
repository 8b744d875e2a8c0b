/** One `name` or `name=value` in a header. */
export interface HeaderParameter {
  /** In lower case. */
  readonly name: string;
  /** Without its quotes and escapes. Undefined if there is no "=". */
  readonly value: string | undefined;
  /** Where the text after it starts. */
  readonly end: number;
}

/**
 * How each header writes its parameters, allowing for the mistakes that servers make in it. Each pattern captures the
 * name, a quoted value and a bare one. All that follows the name is optional, so a header is read in linear time.
 */
const SYNTAX = {
  'content-type': /([\w-]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"?|([^\s;,]*)))?/g,
  // A bare nonce may hold ";", and a token68 may end in "==".
  'www-authenticate': /([^\s,="]+)(?:[ \t]*=+[ \t]*(?:"((?:[^"\\]|\\.)*)"?|([^\s,]*)))?/gs,
  // A backslash never hides the closing quote, and with it a no-store that comes later.
  'cache-control': /([^\s,="]+)(?:=(?:"([^"]*)"?|([^\s,]*)))?/g,
  // Sticky, so that it stops where the next link starts. A bare rel may hold spaces.
  link: /\s*;\s*([^\s=;,]*)\s*(?:=\s*(?:"((?:[^"\\]|\\.)*)"|([^";,]*)))?/y,
};

/** The parameters in a header's text (RFC 9110 §5.6.6), in order, from the position `start`. */
export function parseParameters(header: keyof typeof SYNTAX, text: string, start = 0): HeaderParameter[] {
  const syntax = SYNTAX[header];
  const parameters: HeaderParameter[] = [];
  syntax.lastIndex = start;
  for (let match; (match = syntax.exec(text));) {
    const [, name = '', quoted, bare] = match;
    parameters.push({
      name: name.toLowerCase(),
      value: quoted?.replace(/\\(.)/gs, '$1') ?? bare,
      end: syntax.lastIndex,
    });
  }
  return parameters;
}

/** The parameters by name. Of two with one name, the first counts. */
export function firstValues(parameters: readonly HeaderParameter[]): Map<string, string | undefined> {
  return new Map(parameters.toReversed().map(({ name, value }) => [name, value]));
}

/** `text` as a quoted string (RFC 9110 §5.6.4). */
export function quote(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&')}"`;
}
