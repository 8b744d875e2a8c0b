import { aPositiveCount, checkOptions, type Rules } from '../../core/check-options';
import { HTTPSessionError } from '../../core/http-session-error';
import { LineSplitter, NO_ITEM, readLines, type LineFormat, type StreamSource } from './read-lines';

/** One event of a `text/event-stream`. */
export interface ServerSentEvent {
  /** Its type: `message`, unless the server named another. */
  readonly event: string;
  /** Its `data` lines, joined by line feeds. */
  readonly data: string;
  /** The latest id that the server gave, with this event or before it. Send it as Last-Event-ID to reconnect. */
  readonly id: string | undefined;
  /** The latest wait, in milliseconds, that the server asked for before a reconnection. */
  readonly retry: number | undefined;
}

/** The options of `readServerSentEvents`. */
export interface ServerSentEventOptions {
  /** The most bytes in one line, and in all of one event's data. More is `ERR_TOO_LARGE`. Default: 16 MiB. */
  maxLineLength?: number | undefined;
}

const RULES: Rules<ServerSentEventOptions> = { maxLineLength: aPositiveCount };
const COLON = 0x3a;
const SPACE = 0x20;
const LINES_IN_A_RUN = 1024;

/**
 * Reads server-sent events. It does not reconnect, and leaving the loop closes the source.
 *
 * @example for await (const { event, data } of readServerSentEvents(api.stream('updates'))) console.log(event, data);
 */
export function readServerSentEvents(
  source: StreamSource,
  options: ServerSentEventOptions = {},
): AsyncGenerator<ServerSentEvent, void> {
  return readLines(source, () => new EventStreamFormat(options));
}

/** The HTML Standard, §9.2.6. An event that the stream's end cuts off before its blank line is dropped. */
class EventStreamFormat implements LineFormat<ServerSentEvent> {
  readonly splitter: LineSplitter;
  #type = '';
  #data: string[] = [];
  /** How many of the first items of `#data` are runs of lines, already joined. */
  #runs = 0;
  #size = 0;
  #id: string | undefined;
  #retry: number | undefined;

  constructor(options: ServerSentEventOptions) {
    options = checkOptions(options, RULES, 'ERR_INVALID_REQUEST');
    this.splitter = new LineSplitter(options.maxLineLength, { endsAtCR: true });
  }

  parse(line: Buffer): ServerSentEvent | typeof NO_ITEM {
    if (line.length === 0) return this.#dispatch();
    const colon = line.indexOf(COLON);
    const nameEnd = colon < 0 ? line.length : colon;
    const name = line.toString('latin1', 0, nameEnd);
    const bytes = line.subarray(nameEnd + (line[nameEnd + 1] === SPACE ? 2 : 1));
    const value = bytes.toString();
    if (name === 'data') this.#addData(value, bytes.length);
    else if (name === 'event') this.#type = value;
    else if (name === 'id' && !value.includes('\0')) this.#id = value || undefined;
    else if (name === 'retry' && /^\d+$/.test(value)) this.#retry = Number(value);
    return NO_ITEM;
  }

  #addData(value: string, size: number): void {
    const { limit, lineNumber } = this.splitter;
    this.#size += size + Number(this.#data.length > 0);
    if (this.#size > limit) {
      const reason = `at line ${lineNumber}, an event's data is longer than ${limit} bytes. Raise maxLineLength to read it.`;
      throw new HTTPSessionError('ERR_TOO_LARGE', reason);
    }
    // Kept one by one, short lines would cost ten times what the limit allows.
    if (this.#data.push(value) - this.#runs < LINES_IN_A_RUN) return;
    const run = this.#data.splice(this.#runs).join('\n');
    this.#runs = this.#data.push(run);
  }

  #dispatch(): ServerSentEvent | typeof NO_ITEM {
    const [event, lines] = [this.#type || 'message', this.#data];
    this.#type = '';
    this.#data = [];
    this.#runs = 0;
    this.#size = 0;
    return lines.length === 0 ? NO_ITEM : { event, data: lines.join('\n'), id: this.#id, retry: this.#retry };
  }
}
