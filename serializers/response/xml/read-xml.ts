import { HTTPSessionError } from '../../../core/http-session-error';
import { lazy } from '../../../core/lazy';
import { EntityTable } from './entity-table';
import { checkName, MAX_ELEMENT_DEPTH, maxExpansion } from './limits';
import { XMLFault } from './xml-fault';

/** Makes a value from the elements and text of a document, given in order. It refuses with an `XMLFault`. */
export interface XMLBuilder {
  /** Completes "the response cannot be read as". */
  readonly format: string;
  readonly result: unknown;
  open(name: string, attributes: Readonly<Record<string, string>>): void;
  /** One run of text may come in several pieces. */
  text(text: string): void;
  close(): void;
}

const saxes = lazy(() => require('saxes') as typeof import('saxes'));

const BARE_AMPERSAND = /<!--[^]*?(?:-->|$)|<!\[CDATA\[[^]*?(?:\]\]>|$)|<\?[^]*?(?:\?>|$)|&(?![^\s&<;"']*(?:;|$))/g;

/** Whether there is nothing but what XML counts as white space, which a no-break space is not. */
export function isBlank(text: string): boolean {
  return !/[^ \t\r\n]/.test(text);
}

/** What `builder` makes of a well-formed document, or `undefined` for a blank one. */
export function readXML(xml: string, builder: XMLBuilder): unknown {
  if (isBlank(xml)) return undefined;
  const parser = new (saxes().SaxesParser)({ xmlns: false, position: false });
  const entities = new EntityTable(maxExpansion(xml.length));
  let depth = 0;
  let isInTag = false;
  let doctypeEnd = 0;

  parser.ENTITIES = new Proxy({}, { get: (_, name: string) => entities.expand(name, isInTag) });
  parser.on('doctype', (doctype) => {
    doctypeEnd = parser.position;
    entities.declare(doctype);
  });
  parser.on('opentagstart', ({ name }) => {
    checkName(name);
    if (++depth > MAX_ELEMENT_DEPTH) throw new XMLFault(`elements nest more than ${MAX_ELEMENT_DEPTH} levels deep.`);
    isInTag = true;
  });
  parser.on('attribute', ({ name }) => checkName(name));
  parser.on('opentag', ({ name, attributes }) => {
    isInTag = false;
    builder.open(name, attributes);
  });
  parser.on('text', (text) => depth > 0 && builder.text(text));
  parser.on('cdata', (text) => builder.text(text));
  parser.on('closetag', () => {
    depth--;
    builder.close();
  });

  try {
    parser.write(xml).close();
    return builder.result;
  } catch (error) {
    const reached = Math.min(parser.position, xml.length);
    const fault = bareAmpersand(xml, doctypeEnd, reached) ?? asFault(error);
    const where = position(xml, fault.offset ?? reached - 1);
    throw new HTTPSessionError(
      'ERR_DECODE',
      `the response cannot be read as ${builder.format} at ${where}: ${fault.message} ` +
        'Its text is in error.response.data.',
    );
  }
}

/** The parser takes all up to the next ";" for an entity's name, so it reports this common fault far too late. */
function bareAmpersand(xml: string, from: number, to: number): XMLFault | undefined {
  for (const { 0: match, index } of xml.slice(from, to).matchAll(BARE_AMPERSAND)) {
    if (match === '&') return new XMLFault('an "&" is not written as "&amp;".', from + index);
  }
  return undefined;
}

function asFault(error: unknown): XMLFault {
  if (error instanceof XMLFault) return error;
  // What follows a colon in the parser's messages is quoted from the response.
  const reason = (error as Error).message.split(':', 1)[0]!.replace(/\.$/, '');
  return new XMLFault(reason === 'unclosed tag' ? 'it ends before its elements are closed.' : `${reason}.`);
}

function position(xml: string, offset: number): string {
  const lineBreak = /\r\n?|\n/g;
  let line = 1;
  let start = 0;
  while (lineBreak.test(xml) && lineBreak.lastIndex <= offset) [line, start] = [line + 1, lineBreak.lastIndex];
  return `line ${line}, column ${offset - start + 1}`;
}
