import { trimBlanks, type ResponseHeaders } from '../../../core/http/headers';

/** The headers of which `node:http` keeps only the first, since a list of them means nothing. */
const SINGLE =
  /^(?:age|(?:proxy-)?authorization|content-(?:length|type)|etag|expires|from|host|if-(?:un)?modified-since|last-modified|location|max-forwards|referer|retry-after|server|user-agent)$/;

/** Groups alternating names and values by lower-case name. */
export function groupLines(lines: readonly (string | Buffer)[]): Record<string, string | string[]> {
  const headers: Record<string, string | string[]> = {};
  for (let index = 0; index < lines.length; index += 2) {
    const name = lines[index]!.toString('latin1').toLowerCase();
    const value = lines[index + 1]!.toString('latin1');
    const earlier = Object.hasOwn(headers, name) ? headers[name] : undefined;
    if (Array.isArray(earlier)) earlier.push(value);
    // As in `node:http`, assigning a string to "__proto__" does nothing.
    else headers[name] = earlier === undefined ? value : [earlier, value];
  }
  return headers;
}

/** Gives headers, in place, the form that they have on the default transport. */
export function joinRepeated(headers: Record<string, string | string[] | undefined>): ResponseHeaders {
  for (const name in headers) {
    const value = headers[name]!;
    if (name === 'set-cookie') headers[name] = [value].flat().map(trimBlanks);
    else if (typeof value === 'string') headers[name] = trimBlanks(value);
    else if (SINGLE.test(name)) headers[name] = trimBlanks(value[0]!);
    else headers[name] = value.map(trimBlanks).join(name === 'cookie' ? '; ' : ', ');
  }
  return headers as ResponseHeaders;
}
